package config

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
	"unicode"

	utf "golang.org/x/text/encoding/unicode"
)

const maxFileBytes = 1 << 20

// readText reads an env file or a secret's file. Its errors leave out the
// path, which may be a secret that was put in the wrong variable.
func readText(path string) (string, error) {
	f, err := os.Open(path)
	if err != nil {
		return "", withoutPath(err)
	}
	defer f.Close()
	raw, err := io.ReadAll(io.LimitReader(f, maxFileBytes+1))
	if err != nil {
		return "", withoutPath(err)
	}
	if len(raw) > maxFileBytes {
		return "", errors.New("the file is over the limit of 1 MiB")
	}
	return decodeText(raw)
}

func withoutPath(err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	return fmt.Errorf("the file cannot be read: %w", err)
}

var lineEnds = strings.NewReplacer("\r\n", "\n", "\r", "\n")

// decodeText turns UTF-8 or UTF-16, with or without a byte-order mark, into
// text whose lines end in \n. Bytes that are not UTF-8 pass, since they may
// stand in a comment.
func decodeText(raw []byte) (string, error) {
	if order, ok := utf16Order(raw); ok {
		if len(raw)%2 != 0 {
			return "", errors.New("the file is cut short or mixes UTF-16 with another encoding; save it as UTF-8")
		}
		var err error
		if raw, err = utf.UTF16(order, utf.UseBOM).NewDecoder().Bytes(raw); err != nil {
			return "", errors.New("the file is not valid UTF-16; save it as UTF-8")
		}
	}
	if bytes.IndexByte(raw, 0) >= 0 {
		return "", errors.New("the file is not UTF-8 or UTF-16 text; save it as UTF-8")
	}
	return lineEnds.Replace(strings.TrimPrefix(string(raw), "\ufeff")), nil
}

// utf16Order goes by the byte-order mark, or else by the zero halves of ASCII
// characters, which must make up most of the text.
func utf16Order(raw []byte) (utf.Endianness, bool) {
	var zeros [2]int
	for i, b := range raw {
		if b == 0 {
			zeros[i%2]++
		}
	}
	switch {
	case bytes.HasPrefix(raw, []byte{0xff, 0xfe}):
		return utf.LittleEndian, true
	case bytes.HasPrefix(raw, []byte{0xfe, 0xff}), zeros[0] > len(raw)/4:
		return utf.BigEndian, true
	}
	return utf.LittleEndian, zeros[1] > len(raw)/4
}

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
