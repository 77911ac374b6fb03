// Package jsonscan picks members from valid JSON without decoding it.
package jsonscan

import (
	"bytes"
	"encoding/json"
	"iter"
)

// Value is one JSON value, without space around it, that is known to be valid.
// Picking a few members from it this way copies nothing and costs a fraction of
// decoding it.
type Value []byte

// Members yields an object's names and values; any other value has none.
func (v Value) Members() iter.Seq2[[]byte, Value] {
	return func(yield func([]byte, Value) bool) {
		if len(v) == 0 || v[0] != '{' {
			return
		}
		for i := v.skipGlue(1); v[i] != '}'; {
			nameEnd := v.endOfString(i)
			start := v.skipGlue(nameEnd)
			end := v.endOfValue(start)
			if !yield(v[i:nameEnd].Text(), v[start:end]) {
				return
			}
			i = v.skipGlue(end)
		}
	}
}

// Elements yields an array's values; any other value has none.
func (v Value) Elements() iter.Seq[Value] {
	return func(yield func(Value) bool) {
		if len(v) == 0 || v[0] != '[' {
			return
		}
		for i := v.skipGlue(1); v[i] != ']'; {
			end := v.endOfValue(i)
			if !yield(v[i:end]) {
				return
			}
			i = v.skipGlue(end)
		}
	}
}

// Get returns an object's first member of that name, or nil.
func (v Value) Get(name string) Value {
	for n, member := range v.Members() {
		if string(n) == name {
			return member
		}
	}
	return nil
}

// Inside is Get for an object or an array that is only read through its members or
// elements. It does not look for the value's end, so the result goes on past it.
func (v Value) Inside(name string) Value {
	if len(v) == 0 || v[0] != '{' {
		return nil
	}
	for i := v.skipGlue(1); v[i] != '}'; {
		nameEnd := v.endOfString(i)
		start := v.skipGlue(nameEnd)
		switch {
		case string(v[i:nameEnd].Text()) != name:
			i = v.skipGlue(v.endOfValue(start))
		case v[start] == '{', v[start] == '[':
			return v[start:]
		default:
			return nil
		}
	}
	return nil
}

// Text returns a string's contents, or nil for any other value.
func (v Value) Text() []byte {
	if len(v) == 0 || v[0] != '"' {
		return nil
	}
	if bytes.IndexByte(v, '\\') < 0 {
		return v[1 : len(v)-1]
	}
	var s string
	_ = json.Unmarshal(v, &s) // v is valid
	return []byte(s)
}

// skipGlue passes over what stands between tokens.
func (v Value) skipGlue(i int) int {
	for v[i] <= ' ' || v[i] == ',' || v[i] == ':' {
		i++
	}
	return i
}

// endOfValue is for values inside v, which something always follows.
func (v Value) endOfValue(i int) int {
	switch v[i] {
	case '"':
		return v.endOfString(i)
	case '{', '[':
		return v.endOfContainer(i)
	}
	for v[i] > ' ' && v[i] != ',' && v[i] != '}' && v[i] != ']' {
		i++
	}
	return i
}
