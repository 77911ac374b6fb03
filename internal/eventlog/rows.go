package eventlog

import (
	"bufio"
	"bytes"
	"encoding/base64"
	"net/textproto"

	"github.com/holdline/holdline/internal/topic"
)

// The first release would serve a row to a consumer that has no filter, and it may
// share the log with this one or follow it. So a message carries its rows in a NATS
// header, which that release never reads. They take the ids below those of the
// body's records, which are therefore the same in both releases.
const (
	rowsHeader = "Holdline-Rows"
	// maxRowBytes keeps the header, in base64, under JetStream's 64 KiB, and a whole
	// message under minPayload.
	maxRowBytes = 40 << 10
)

// IsRow reports whether r is an agent's or a queue's row.
func (r *Record) IsRow() bool { return topic.IsRow(r.Topic) }

// row returns the row that r is or has caused, or nil.
func (r *Record) row() *Record {
	if r.IsRow() {
		return r
	}
	return r.Caused
}

// batch is the records of one message, encoded.
type batch struct {
	message, rows []byte
}

// fill encodes as many of records as fit in about limit bytes, at least one, and returns
// how many. A record is never parted from the row that it caused.
func (b *batch) fill(records []Record, limit int) (n int) {
	ids, hasGap := 0, false
	for ; n < len(records); n++ {
		r, row := &records[n], records[n].row()
		ids++
		if r.Caused != nil {
			ids++
		}
		// The lowest id stays free, for the GAP of a hole before this message. Rows come
		// first in it, so none joins a GAP that it has to follow.
		if n > 0 && (ids >= batchRecords || len(b.message)+len(b.rows)+r.Size() > limit ||
			row != nil && (hasGap || len(b.rows)+row.Size() > maxRowBytes)) {
			break
		}
		if row != nil {
			// Times must not fall within a message, or a replay by time would begin too early.
			dated := *row
			dated.Time = records[0].Time
			b.rows = appendRecord(b.rows, &dated)
		}
		if row != r {
			b.message, hasGap = appendRecord(b.message, r), hasGap || r.Gap != nil
		}
	}
	return n
}

// decodeRows returns the records in a message's header, as a body has them.
func decodeRows(header string) ([]byte, error) {
	rows, err := base64.RawStdEncoding.DecodeString(header)
	if err != nil {
		return nil, errCorrupt
	}
	return rows, nil
}

// rowsIn picks the rows' header from a raw block of NATS headers.
func rowsIn(block []byte) string {
	_, fields, _ := bytes.Cut(block, []byte("\r\n"))
	header, _ := textproto.NewReader(bufio.NewReader(bytes.NewReader(fields))).ReadMIMEHeader() // A message may have none.
	return header.Get(rowsHeader)
}
