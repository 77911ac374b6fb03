package fanout

import "github.com/holdline/holdline/internal/topic"

// BatchBytes bounds a Batch, unless it is a single frame.
const BatchBytes = 128 << 10

// Batch is a run of WebSocket frames for one write. It may be empty and still
// move a cursor, past frames that do not match.
type Batch struct {
	// Bytes must not be changed. It is shared, or else the caller's scratch.
	Bytes []byte
	// Count is the number of frames, and Last the id of the last one.
	Count int
	Last  uint64

	through uint64
	entries []entry
	filter  *topic.Set
	cut     bool
}

// newBatch takes the matching frames from the start of page, no further than
// due. Frames that adjoin in the page are not copied.
func newBatch(page Page, due uint64, filter *topic.Set, scratch []byte) Batch {
	b := Batch{through: min(page.Through, due), entries: page.entries, filter: filter}
	all := filter.All()
	copied := scratch[:0]
	var start, end int32 // the run that is not copied yet
	for i := range page.entries {
		e := &page.entries[i]
		if e.id > due {
			break
		}
		if !all && !e.matches(filter) {
			continue
		}
		if b.Count > 0 && len(copied)+int(end-start+e.end-e.start) > BatchBytes {
			b.through = b.Last
			break
		}
		if e.start != end {
			copied = append(copied, page.bytes[start:end]...)
			start = e.start
		}
		end = e.end
		b.Count++
		b.Last = e.id
	}
	b.Bytes = page.bytes[start:end]
	if len(copied) > 0 {
		b.Bytes = append(copied, b.Bytes...)
	}
	return b
}

// Cut ends b with the frame in which a write stopped after n bytes. The frames
// after it stay in the feed, so a full socket costs one frame of memory at most.
func (b *Batch) Cut(n int) {
	size := 0
	b.Count, b.cut = 0, true
	for i := 0; size <= n; i++ {
		if e := &b.entries[i]; e.matches(b.filter) {
			size += int(e.end - e.start)
			b.Count++
			b.Last, b.through = e.id, e.id
		}
	}
	b.Bytes = b.Bytes[:size]
}
