package jsonscan

import (
	"bytes"
	"encoding/json"
	"strings"
	"testing"
	"unicode/utf8"
)

// FuzzPartsAreThoseOfTheDecoder has each seed at every offset within a word.
func FuzzPartsAreThoseOfTheDecoder(f *testing.F) {
	for _, seed := range []string{
		`{}`, `[[],{},[[[[[[[[[]]]]]]]]],1]`, `{"a":"}]}]}]}]}]{[","b":[true,null,-1.5e3]}`,
		`["\\","\"","\\\"]","\\\\\\\\\\\\\\\\\\","\u0022"]`, `{"\u0061": {"é":"ÛÝûý¢Ü", "":[ 1 , "" ]} , "z":0}`,
		`[{"a long name with no escape":"and a value that spans several words"},{"next":[{"x":"\n"}]}]`,
	} {
		for shift := range wordBytes {
			f.Add(`[["` + strings.Repeat("x", shift) + `",` + seed + `],` + seed + `]`)
		}
	}
	f.Fuzz(func(t *testing.T, text string) {
		if data := bytes.TrimSpace([]byte(text)); json.Valid(data) && utf8.Valid(data) && len(data) < 4096 {
			wantParts(t, data)
		}
	})
}

func wantParts(t *testing.T, v Value) {
	if v[0] != '{' && v[0] != '[' {
		return
	}
	decoder := json.NewDecoder(bytes.NewReader(v))
	_, _ = decoder.Token()
	wantNext := func(got Value) {
		var want json.RawMessage
		if err := decoder.Decode(&want); err != nil || !bytes.Equal(got, want) {
			t.Fatalf("in %s: got %s, want %s (%v)", v, got, want, err)
		}
		wantParts(t, got)
	}
	for name, member := range v.Members() {
		if want, _ := decoder.Token(); want != string(name) {
			t.Fatalf("in %s: got the name %q, want %q", v, name, want)
		}
		wantNext(member)
		first, inside := v.Get(string(name)), v.Inside(string(name))
		if isContainer := first[0] == '{' || first[0] == '['; isContainer != (inside != nil) || isContainer && !bytes.HasPrefix(inside, first) {
			t.Fatalf("in %s: inside %q is %s", v, name, inside)
		}
	}
	for element := range v.Elements() {
		wantNext(element)
	}
	if decoder.More() {
		t.Fatalf("the last parts of %s are missing", v)
	}
}
