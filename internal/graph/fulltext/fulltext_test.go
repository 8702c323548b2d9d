package fulltext_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/graph/fulltext"
)

func TestTerms(t *testing.T) {
	for text, want := range map[string]string{
		"Running RUNS, ran!":       "run run ran",
		"Café crème — naïve":       "cafe creme naiv",
		`GLP-1 "agonists" OR 50%`:  "glp 1 agonist or 50",
		"東京 Москва":                "東京 москва",
		" ...":                     "",
		strings.Repeat("7", 10000): strings.Repeat("7", 64),
	} {
		require.Equal(t, want, strings.Join(fulltext.Terms(text), " "))
	}
}

func TestWithin(t *testing.T) {
	for pair, distance := range map[[2]string]int{
		{"kitten", "sitting"}: 3, {"", "ab"}: 2, {"ab", "ba"}: 2, {"東京", "東"}: 1, {"same", "same"}: 0,
	} {
		require.True(t, fulltext.Within(pair[0], pair[1], distance), pair)
		require.False(t, fulltext.Within(pair[1], pair[0], distance-1), pair)
	}
}
