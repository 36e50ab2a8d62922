package server

import (
	"fmt"
	"slices"
	"strings"
)

// ConfigError says what is wrong with a configuration, and where.
type ConfigError struct {
	File    string // empty unless the configuration came from a file
	Line    int    // 0 if no line is to blame
	Key     string // such as "users[2].priority"; may be empty
	Problem string // with its remedy

	path  keyPath
	cause error
}

// Error reads "wilco.yaml: line 7: sip.listen[0]: the problem; the remedy".
func (e *ConfigError) Error() string {
	parts := []string{e.File, "", e.Key, e.Problem}
	if e.Line > 0 {
		parts[1] = fmt.Sprintf("line %d", e.Line)
	}
	return strings.Join(slices.DeleteFunc(parts, func(s string) bool { return s == "" }), ": ")
}

// Unwrap returns the error of a file that could not be read.
func (e *ConfigError) Unwrap() error { return e.cause }

// keyPath leads to a value, by keys (strings) and list positions (ints).
type keyPath []any

func (p keyPath) to(steps ...any) keyPath { return append(slices.Clip(p), steps...) }

func (p keyPath) String() string {
	var b strings.Builder
	for _, step := range p {
		if i, ok := step.(int); ok {
			fmt.Fprintf(&b, "[%d]", i)
		} else {
			fmt.Fprintf(&b, ".%s", step)
		}
	}
	return strings.TrimPrefix(b.String(), ".")
}

func (p keyPath) errorf(format string, args ...any) *ConfigError {
	return &ConfigError{Key: p.String(), Problem: fmt.Sprintf(format, args...), path: p}
}

// nearest returns the candidate that takes the fewest edits to make of word.
// Beyond a typing slip, one that contains the word or is part of it comes first.
func nearest(word string, candidates []string) string {
	const longestWord = 128 // bounds the work
	word = strings.ToLower(word[:min(len(word), longestWord)])
	best, bestCost := "", 0
	for _, candidate := range candidates {
		lower := strings.ToLower(candidate)
		cost := editDistance(word, lower)
		related := min(len(word), len(lower)) > 3 && (strings.Contains(lower, word) || strings.Contains(word, lower))
		if cost > 2 && !related {
			cost += longestWord
		}
		if best == "" || cost < bestCost {
			best, bestCost = candidate, cost
		}
	}
	return best
}

// editDistance is the Levenshtein distance in bytes.
func editDistance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0] = i + 1
		for j := range len(b) {
			substitution := diagonal
			if a[i] != b[j] {
				substitution++
			}
			diagonal = row[j+1]
			row[j+1] = min(substitution, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
