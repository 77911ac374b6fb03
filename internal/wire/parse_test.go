package wire

import (
	"encoding/json"
	"fmt"
	"net/url"
	"reflect"
	"strings"
	"testing"
	"unicode/utf8"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func nestedSend(depth int) string {
	return `{"type":"SEND","id":"1","topic":"client.a","data":` + strings.Repeat("[", depth) + strings.Repeat("]", depth) + "}"
}

// verdicts maps frames to a part of their error, or to "" if they are sound.
var verdicts = map[string]string{
	`{"type":"SUBSCRIBE","topics":["a.*"],"snapshot":true,"later":1}`: "",
	`{"type":"RESUME","lastSequenceId":9007199254740991}`:             "",
	`{"type":"RESUME","lastSequenceId":9007199254740992}`:             "lastSequenceId must be a whole number",
	`{"type":"RESUME","lastSequenceId":"5"}`:                          "lastSequenceId must be a whole number",
	`{"type":"RESUME","lastSequenceId":-1}`:                           "lastSequenceId must be a whole number",
	`{"type":"RESUME","lastSequenceId":null}`:                         "needs lastSequenceId or clientSessionId",
	`{"type":"RESUME","lastSequenceId":1,"snapshot":true}`:            "belongs to SUBSCRIBE",
	`{"type":"SUBSCRIBE","lastSequenceId":1}`:                         "use RESUME",
	`{"type":"SUBSCRIBE","topics":"a"}`:                               "array of strings",
	`{"type":"SUBSCRIBE","topics":[1]}`:                               "array of strings",
	`{"type":"SUBSCRIBE","snapshot":"yes"}`:                           "snapshot must be a bool",
	`{"type":"ACK"}`:                                                  "sequenceId",
	`{"type":"SEND","topic":"client.a","data":1}`:                     "needs an id",
	`{"type":"SEND","id":"1","data":1}`:                               "needs a topic",
	`{"type":"SEND","id":"1","topic":"client.a"}`:                     "needs data",
	`{"type":"SEND","id":"1","topic":"client.*","data":1}`:            "wildcard",
	`{"type":"subscribe"}`:                                            "type must be",
	`[]`:                                                              "JSON object",
	`{"type":"PING"}{}`:                                               "not valid JSON",
	nestedSend(MaxDepth):                                              "",
	nestedSend(MaxDepth + 1):                                          "limit of 512 levels",

	`{"type":"RESUME","clientSessionId":"` + strings.Repeat("x", MaxIDBytes) + `"}`:   "",
	`{"type":"RESUME","clientSessionId":"` + strings.Repeat("x", MaxIDBytes+1) + `"}`: "limit of 256 bytes",
	`{"type":"SEND","id":"` + strings.Repeat("x", MaxIDBytes+1) + `"}`:                "limit of 256 bytes",
}

func TestAFaultyFrameNamesItsFault(t *testing.T) {
	for frame, want := range verdicts {
		_, err := ParseClientFrame([]byte(frame))
		if (err == nil) != (want == "") || !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%.80s: got %v, want %q", frame, err, want)
		}
	}
}

func TestAQueryStandsForAFrame(t *testing.T) {
	for query, frame := range map[string]string{
		"topics=a,%20b&topics=c":                   `{"type":"SUBSCRIBE","topics":["a","b","c"]}`,
		"lastSequenceId=0":                         `{"type":"RESUME","lastSequenceId":0}`,
		"clientSessionId=s&topics=":                `{"type":"RESUME","clientSessionId":"s","topics":[]}`,
		"clientSessionId=s&topics=a&snapshot=true": `{"type":"SUBSCRIBE","clientSessionId":"s","topics":["a"],"snapshot":true}`,
	} {
		values, _ := url.ParseQuery(query)
		got, err := ParseQuery(values)
		if want, _ := ParseClientFrame([]byte(frame)); err != nil || !IsFirstFrame(values) || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v, %v", query, got, err)
		}
	}
}

func FuzzClientFrame(f *testing.F) {
	for frame := range verdicts {
		f.Add([]byte(frame))
	}
	f.Fuzz(func(t *testing.T, message []byte) {
		frame, err := ParseClientFrame(message)
		if err != nil {
			if text := err.Error(); len(text) > 120 || strings.Contains(text, "%!") {
				t.Errorf("the error is not one of ours: %s", text)
			}
			return
		}
		if frame.Type == Ack && frame.SequenceID == nil {
			t.Error("an ACK has no id")
		}
		served := fmt.Appendf(nil, `{"topic":%s,"data":%s}`, AppendString(nil, frame.Topic), frame.Data)
		var back ServerFrame
		if frame.Type == Send && (!utf8.Valid(served) || json.Unmarshal(served, &back) != nil || back.Topic != frame.Topic) {
			t.Errorf("an accepted SEND would be served as %s", served)
		}
	})
}
