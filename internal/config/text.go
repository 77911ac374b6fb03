package config

import (
	"strings"
	"unicode"
)

// trim drops white space, and the invisible characters that come with pasting
// or from DOS, at both ends.
func trim(s string) string {
	return strings.TrimFunc(s, func(c rune) bool {
		return unicode.IsSpace(c) || c == '\ufeff' || c == '\u200b' || c == '\x1a'
	})
}

// closingQuote maps each quotation mark, a word processor's too, to its partner.
var closingQuote = map[string]string{`"`: `"`, `'`: `'`, "“": "”", "‘": "’"}

// cutQuote returns what follows s's opening quote, and the quote that closes it.
func cutQuote(s string) (rest, closing string, ok bool) {
	for opening, closing := range closingQuote {
		if rest, ok := strings.CutPrefix(s, opening); ok {
			return rest, closing, true
		}
	}
	return s, "", false
}

// unquote trims s and drops one pair of quotes around it.
func unquote(s string) string {
	s = trim(s)
	if rest, closing, ok := cutQuote(s); ok {
		if inner, ok := strings.CutSuffix(rest, closing); ok {
			return trim(inner)
		}
	}
	return s
}
