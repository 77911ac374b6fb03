package fanout

import (
	"sort"

	"github.com/holdline/holdline/internal/cork"
	"github.com/holdline/holdline/internal/topic"
)

// BatchBytes bounds a Batch, unless it is a single frame.
const BatchBytes = ringPageBytes

// Batch is a run of WebSocket frames for one write. It may be empty and still
// move a cursor, past frames that do not match. A writer has one and fills it
// again and again; the zero value is ready.
type Batch struct {
	// Bytes must not be changed, and is good until the Batch is filled again.
	Bytes []byte
	// Count is the number of frames, and Last the id of the last one.
	Count int
	Last  uint64

	through uint64
	cut     bool
	spans   [][]entry // the frames, by stretches that adjoin in a page
	scratch []byte    // joins the spans if there are several
}

// reset also lets go of the pages that b refers to.
func (b *Batch) reset(through uint64) {
	clear(b.spans)
	*b = Batch{through: through, spans: b.spans[:0], scratch: b.scratch}
}

// take adds frames that adjoin in bytes, and reports whether all had room. If
// not, b ends with its last frame. A single span is not copied.
func (b *Batch) take(bytes []byte, span []entry) (all bool) {
	if len(span) == 0 {
		return true
	}
	room := span[0].start + int32(BatchBytes-len(b.Bytes))
	n := len(span)
	if span[n-1].end > room {
		n = sort.Search(n, func(i int) bool { return span[i].end > room })
	}
	if b.Count == 0 {
		n = max(n, 1)
	}
	if n > 0 {
		frames := bytes[span[0].start:span[n-1].end]
		if len(b.spans) == 1 {
			b.scratch = append(b.scratch[:0], b.Bytes...)
		}
		if len(b.spans) > 0 {
			b.scratch = append(b.scratch, frames...)
			frames = b.scratch
		}
		b.Bytes, b.spans = frames, append(b.spans, span[:n])
		b.Count, b.Last = b.Count+n, span[n-1].id
	}
	if n < len(span) {
		b.through = b.Last
	}
	return n == len(span)
}

// scan fills b with the frames of page that match, no further than due.
func (b *Batch) scan(page Page, due uint64, filter *topic.Set) {
	b.reset(min(page.Through, due))
	entries := page.upTo(due)
	first := 0 // of the matches not yet taken
	for i := 0; i < len(entries); i++ {
		if entries[i].matches(filter) {
			if entries[i].end-entries[first].start <= BatchBytes {
				continue
			}
			entries = entries[:i+1] // more than fits: look no further
			b.through = entries[i].id
			break
		}
		if !b.take(page.bytes, entries[first:i]) {
			return
		}
		first = i + 1
	}
	b.take(page.bytes, entries[first:])
}

// Cut ends b with the frame in which a write stopped after n bytes. The frames
// after it stay in the hub, so a full socket costs one frame of memory at most.
func (b *Batch) Cut(n int) {
	size := 0
	b.Count, b.cut = 0, true
	for _, span := range b.spans {
		for i := 0; i < len(span) && size <= n; i++ {
			size += int(span[i].end - span[i].start)
			b.Count++
			b.Last, b.through = span[i].id, span[i].id
		}
	}
	b.Bytes = b.Bytes[:size]
}

// Frames yields the id and the JSON of each frame.
func (b *Batch) Frames(yield func(id uint64, frame []byte) bool) {
	rest := b.Bytes
	for _, span := range b.spans {
		for i := 0; i < len(span) && len(rest) > 0; i++ {
			size := span[i].end - span[i].start
			if !yield(span[i].id, cork.Payload(rest[:size])) {
				return
			}
			rest = rest[size:]
		}
	}
}

// Offset returns where in Bytes the frame with that index begins.
func (b *Batch) Offset(index int) (offset int) {
	for _, span := range b.spans {
		if index < len(span) {
			return offset + int(span[index].start-span[0].start)
		}
		offset, index = offset+int(span[len(span)-1].end-span[0].start), index-len(span)
	}
	return offset
}

// Lasting reports whether Bytes stay as they are when b is filled again.
func (b *Batch) Lasting() bool { return len(b.spans) == 1 }
