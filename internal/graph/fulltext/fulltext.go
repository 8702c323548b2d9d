// Package fulltext turns text into the terms that search compares. Every store
// uses it, so a search finds the same rows whichever database holds them.
package fulltext

import (
	"math"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/blevesearch/snowballstem"
	"github.com/blevesearch/snowballstem/english"
	"golang.org/x/text/unicode/norm"
)

// maxWord is the number of characters of a word that count.
const maxWord = 64

// Terms returns the words of text, in lower case, without accents and stemmed
// as English. Terms are stored: changing the result changes the graph format.
func Terms(text string) []string {
	terms := Words(text)
	env := snowballstem.NewEnv("")
	for i, word := range terms {
		if last := word[len(word)-1]; last >= 'a' && last <= 'z' {
			env.SetCurrent(word)
			english.Stem(env)
			terms[i] = env.Current()
		}
	}
	return terms
}

// Words is Terms without the stemming.
func Words(text string) []string {
	words := strings.FieldsFunc(fold(text), func(r rune) bool {
		return !unicode.IsLetter(r) && !unicode.IsNumber(r) && !unicode.IsMark(r)
	})
	for i, word := range words {
		if len(word) > maxWord && utf8.RuneCountInString(word) > maxWord {
			words[i] = string([]rune(word)[:maxWord])
		}
	}
	return words
}

func fold(text string) string {
	return strings.Map(func(r rune) rune {
		if r >= '\u0300' && r <= '\u036f' { // combining accents
			return -1
		}
		return unicode.ToLower(r)
	}, norm.NFKD.String(text))
}

// Within reports whether at most the given number of insertions, deletions and
// replacements turn a into b.
func Within(a, b string, edits int) bool {
	s, t := []rune(a), []rune(b)
	if len(s)-len(t) > edits || len(t)-len(s) > edits {
		return false
	}
	row := make([]int, len(t)+1)
	for j := range row {
		row[j] = j
	}
	for i := range s {
		diagonal := row[0]
		row[0] = i + 1
		for j := range t {
			if s[i] != t[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(t)] <= edits
}

// Weight is BM25's inverse document frequency of a term found in some of the
// documents. It is above zero.
func Weight(found, documents int64) float64 {
	return math.Log(1 + (float64(max(documents-found, 0))+0.5)/(float64(found)+0.5))
}
