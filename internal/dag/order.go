package dag

import "slices"

// order sorts the vertices 0..len(needs)-1 so that each follows all that it
// needs, and otherwise keeps them as written. It also returns cycles, each as
// a path of "needs" that ends where it starts. No two of them share a vertex,
// which keeps the work linear however tangled the graph is.
func order(needs [][]Need) (sorted []int, cycles [][]int) {
	const unseen, done = 0, -1
	depth := make([]int, len(needs)) // of a vertex on the path, counted from 1
	var path []int
	reported := 0 // path[:reported] reaches into a cycle already found
	var visit func(v int)
	visit = func(v int) {
		path = append(path, v)
		depth[v] = len(path)
		for _, need := range needs[v] {
			switch at := depth[need.On]; {
			case at == unseen:
				visit(need.On)
			case at > reported:
				cycles = append(cycles, append(slices.Clone(path[at-1:]), need.On))
				reported = len(path)
			}
		}
		path = path[:len(path)-1]
		reported = min(reported, len(path))
		depth[v] = done
		sorted = append(sorted, v)
	}
	for v := range needs {
		if depth[v] == unseen {
			visit(v)
		}
	}
	return sorted, cycles
}

// renumber points needs at the places that order gave their vertices.
func renumber(needs []Need, place []int) []Need {
	var moved []Need
	for _, need := range needs {
		moved = append(moved, Need{place[need.On], need.Trigger})
	}
	return moved
}

// places inverts an order, counting from first.
func places(sorted []int, first int) []int {
	place := make([]int, len(sorted))
	for at, v := range sorted {
		place[v] = first + at
	}
	return place
}
