package embedding

import (
	"hash/fnv"

	"github.com/kedgeworks/kedge/internal/graph/fulltext"
)

// hashed is the mock provider. It counts each term in a dimension chosen by its
// hash, so that texts with words in common are near each other.
func hashed(dimensions int, texts []string) [][]float32 {
	vectors := make([][]float32, len(texts))
	for i, text := range texts {
		vectors[i] = make([]float32, dimensions)
		for _, term := range fulltext.Terms(text) {
			h := fnv.New64a()
			h.Write([]byte(term))
			vectors[i][h.Sum64()%uint64(dimensions)]++
		}
	}
	return vectors
}
