package eventlog

import (
	"encoding/binary"
	"errors"
	"slices"
	"time"
)

// A format covers the messages, the buckets and the data directory. A log has
// the plain one until it needs a marker.
const (
	plainFormat  = 1
	markerFormat = 2
)

// A message is the first format that has its kind, its kind, its stamp and then a body.
type messageKind byte

const (
	kindRecords messageKind = iota // the body is records; a claim has none
	kindPart                       // a slice of a body too large for one message
	kindJoined                     // the sequences of the parts that make up the body
	kindMarker                     // the latest epochs, the last of which begins here
)

func (k messageKind) format() byte {
	if k == kindMarker {
		return markerFormat
	}
	return plainFormat
}

// stamp lets a writer that missed an acknowledgement recognise its own message.
type stamp struct {
	writer, serial uint64
}

const headerSize = 18

const (
	flagGap = 1 << iota
	flagSnapshot
	flagEnded
)

var errCorrupt = errors.New("stored message cannot be decoded")

func appendHeader(b []byte, kind messageKind, s stamp) []byte {
	b = append(b, kind.format(), byte(kind))
	b = binary.BigEndian.AppendUint64(b, s.writer)
	return binary.BigEndian.AppendUint64(b, s.serial)
}

func splitMessage(data []byte) (kind messageKind, s stamp, body []byte, err error) {
	if len(data) < headerSize || messageKind(data[1]) > kindMarker || data[0] != messageKind(data[1]).format() {
		return 0, stamp{}, nil, errCorrupt
	}
	s = stamp{binary.BigEndian.Uint64(data[2:]), binary.BigEndian.Uint64(data[10:])}
	return messageKind(data[1]), s, data[headerSize:], nil
}

func appendRecord(b []byte, r *Record) []byte {
	var flags byte
	if r.Gap != nil {
		flags |= flagGap
	}
	if r.Snapshot {
		flags |= flagSnapshot
	}
	if r.Ended {
		flags |= flagEnded
	}
	b = appendText(appendTime(append(b, flags), r.Time), r.Source)
	if r.Gap != nil {
		return appendText(appendTime(appendTime(b, r.Gap.From), r.Gap.To), r.Gap.Reason)
	}
	b = binary.BigEndian.AppendUint64(b, r.Print.Exact)
	b = binary.BigEndian.AppendUint64(b, r.Print.Loose)
	return appendText(appendText(appendText(b, r.Topic), r.Entity), r.Data)
}

func appendTime(b []byte, t time.Time) []byte {
	return binary.BigEndian.AppendUint64(b, uint64(t.UnixMicro()))
}

func appendText[T string | []byte](b []byte, text T) []byte {
	return append(binary.AppendUvarint(b, uint64(len(text))), text...)
}

// decodeRecords appends the records of a message, which are in these bodies, to records.
// seq is its sequence as its epoch lifts it.
func decodeRecords(records []Record, seq uint64, bodies ...[]byte) ([]Record, error) {
	start, count := len(records), 0
	for _, body := range bodies {
		d := decoder{rest: body}
		for ; len(d.rest) > 0; count++ {
			d.skipRecord()
		}
		if d.failed || count > batchRecords {
			return records, errCorrupt
		}
	}
	records = slices.Grow(records, count)
	var d decoder
	for _, d.rest = range bodies {
		for len(d.rest) > 0 {
			records = append(records, d.record())
		}
	}
	for i := start; i < len(records); i++ {
		records[i].ID = positionAfter(seq) - uint64(len(records)-1-i)
	}
	return records, nil
}

// decoder yields zero values once it has failed, so callers check only once.
type decoder struct {
	rest   []byte
	source string // the latest one, which the next record probably shares
	failed bool
}

func (d *decoder) record() Record {
	var r Record
	var flags byte
	if b := d.take(1); b != nil {
		flags = b[0]
	}
	r.Time = d.time()
	if source := d.text(); string(source) != d.source {
		d.source = string(source)
	}
	r.Source = d.source
	if flags&flagGap != 0 {
		r.Gap = &Gap{From: d.time(), To: d.time(), Reason: string(d.text())}
		return r
	}
	r.Snapshot, r.Ended = flags&flagSnapshot != 0, flags&flagEnded != 0
	r.Print.Exact, r.Print.Loose = d.uint64(), d.uint64()
	r.Topic, r.Entity, r.Data = string(d.text()), string(d.text()), d.text()
	return r
}

// skipRecord reads what record does, and allocates nothing.
func (d *decoder) skipRecord() {
	head := d.take(1 + 8) // the flags and the time
	d.text()
	d.take(2 * 8) // a gap's times, or an event's fingerprints
	d.text()
	if head != nil && head[0]&flagGap == 0 {
		d.text()
		d.text()
	}
}

func (d *decoder) take(n uint64) []byte {
	if n > uint64(len(d.rest)) {
		d.rest, d.failed = nil, true
		return nil
	}
	b := d.rest[:n:n]
	d.rest = d.rest[n:]
	return b
}

func (d *decoder) uint64() uint64 {
	if b := d.take(8); b != nil {
		return binary.BigEndian.Uint64(b)
	}
	return 0
}

func (d *decoder) time() time.Time { return time.UnixMicro(int64(d.uint64())) }

func (d *decoder) text() []byte {
	n, width := binary.Uvarint(d.rest)
	if width <= 0 {
		d.rest, d.failed = nil, true
		return nil
	}
	d.rest = d.rest[width:]
	return d.take(n)
}
