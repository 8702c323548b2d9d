// Package dag decides what a workspace runs, and when. It does no I/O.
//
// A [Spec] is what the user wrote. [Merge] checks it and joins its formulas
// into one [Graph] of tasks named formula::node. A [Scheduler] walks the
// graph's [Shape]: it hands out the units that may start and is told how each
// ended.
//
//	graph, problems := dag.Merge(spec)
//	s := dag.NewScheduler(graph.Shape, dag.Progress{})
//	for !s.Done() {
//		unit, ok := s.Next()
//		...
//		s.End(unit, dag.Outcome{Status: dag.Succeeded})
//	}
package dag
