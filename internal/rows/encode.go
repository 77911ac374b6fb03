package rows

import (
	"maps"
	"slices"
	"strconv"

	"github.com/holdline/holdline/internal/wire"
)

// Most events change a row, and encoding/json would take a fifth of the time spent on rows.
// These must agree with the tags in shapes.go, by which stored rows are read.

func (r agentRow) encode() []byte {
	b := wire.AppendString(append(make([]byte, 0, 192), `{"id":`...), r.ID)
	b = appendText(append(b, `,"name":`...), r.Name)
	b = wire.AppendString(append(b, `,"state":`...), r.State)
	b = appendText(append(b, `,"detail":`...), r.Detail)
	return append(appendText(append(b, `,"since":`...), r.Since), '}')
}

func (r queueRow) encode() []byte {
	b := wire.AppendString(append(make([]byte, 0, 256), `{"id":`...), r.ID)
	b = appendText(append(b, `,"name":`...), r.Name)
	b = r.appendMembers(append(b, ','))
	b = appendText(append(b, `,"oldestWaitingSince":`...), r.OldestWaitingSince)
	if r.ByMedia == nil {
		return append(b, `,"byMedia":null}`...)
	}
	b = append(b, `,"byMedia":{`...)
	media := slices.AppendSeq(make([]string, 0, maxMedia), maps.Keys(r.ByMedia))
	slices.Sort(media)
	for i, name := range media {
		if i > 0 {
			b = append(b, ',')
		}
		b = append(r.ByMedia[name].appendMembers(append(wire.AppendString(b, name), ":{"...)), '}')
	}
	return append(b, "}}"...)
}

func (c counts) appendMembers(b []byte) []byte {
	b = appendCount(append(b, `"waiting":`...), c.Waiting)
	return appendCount(append(b, `,"interacting":`...), c.Interacting)
}

// endedRow is the last data of a row.
func endedRow(id string) []byte {
	return append(wire.AppendString([]byte(`{"id":`), id), `,"ended":true}`...)
}

func appendText(b []byte, text *string) []byte {
	if text == nil {
		return append(b, "null"...)
	}
	return wire.AppendString(b, *text)
}

func appendCount(b []byte, count *int64) []byte {
	if count == nil {
		return append(b, "null"...)
	}
	return strconv.AppendInt(b, *count, 10)
}
