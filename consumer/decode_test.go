package consumer

import (
	"bytes"
	"encoding/json"
	"reflect"
	"strings"
	"testing"

	"github.com/holdline/holdline/internal/wire"
)

var typicalEvent = `{"type":"EVENT","sequenceId":4602193125547005,"timestamp":"2026-01-02T14:32:18.441Z","source":"genesys",` +
	`"topic":"v2.users.7f3c1a52-9d0e-4b6a-8c21-5e4f0a9b7d13.presence","data":{` + strings.Repeat(`"somekey":"somevalue",`, 18) + `"a":1}}`

func FuzzDecodeAgreesWithEncodingJSONAndRefusesAFrameCutShort(f *testing.F) {
	for _, seed := range []string{
		typicalEvent,
		`{"type":"EVENT","data":{"a":"}\"{\\","b":[{"data":{}}],"data":{}}}`,
		`{"type":"EVENT","data":{},"later":{}}`,
		`{"type":"EVENT","earlier":{"a":1,"data":{}}}`,
		`{"topic":",\"data\":{}","data":[{}]}`,
		`{"data":1,"data":{ }}`,
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, message []byte) {
		var got, want wire.ServerFrame
		err := decode(bytes.Clone(message), &got)
		if json.Unmarshal(message, &want) != nil || !bytes.HasSuffix(message, []byte("}")) {
			return
		}
		if err != nil || !reflect.DeepEqual(got, want) {
			t.Fatalf("got %+v, %v; want %+v", got, err, want)
		}
		for n := range message {
			if decode(bytes.Clone(message[:n]), &got) == nil {
				t.Fatalf("%q passed", message[:n])
			}
		}
	})
}

func BenchmarkDecode(b *testing.B) {
	for name, parse := range map[string]func([]byte, *wire.ServerFrame) error{
		"decode":    decode,
		"unmarshal": func(m []byte, f *wire.ServerFrame) error { return json.Unmarshal(m, f) },
	} {
		b.Run(name, func(b *testing.B) {
			message := make([]byte, len(typicalEvent))
			for b.Loop() {
				copy(message, typicalEvent)
				if err := parse(message, new(wire.ServerFrame)); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
