package rows

import (
	"encoding/json"
	"reflect"
	"testing"
)

func TestRowsAreEncodedAsTheirTagsSay(t *testing.T) {
	text, some := new("a \"b\" \\ <é>\n\u2028"), counts{Waiting: new(int64(12))}
	for _, row := range []interface{ encode() []byte }{
		agentRow{}, agentRow{*text, text, busy, new("R&D"), text},
		queueRow{}, queueRow{ByMedia: map[string]counts{}},
		queueRow{*text, text, counts{new(int64(0)), new(int64(3))}, text, map[string]counts{"voice": some, "chat": {}, *text: some}},
	} {
		var got, want map[string]any
		standard, _ := json.Marshal(row)
		_ = json.Unmarshal(standard, &want)
		if err := json.Unmarshal(row.encode(), &got); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("got %s (%v), want %s", row.encode(), err, standard)
		}
	}
}
