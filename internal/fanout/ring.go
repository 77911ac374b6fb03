package fanout

import (
	"slices"
	"sort"

	"github.com/holdline/holdline/internal/cork"
	"github.com/holdline/holdline/internal/eventlog"
)

// ringPageBytes is the size of a ring page, unless one frame needs more.
const ringPageBytes = 256 << 10

// ring is the newest frames, in adjoining pages of which only the last grows.
// Old pages are dropped, never reused, since a write may still refer to them.
type ring struct {
	pages  []Page // never empty
	sealed int    // the size of all but the last
	limit  int
}

func (r *ring) reset(position uint64) {
	r.pages, r.sealed = []Page{{after: position, Through: position}}, 0
}

func (r *ring) last() *Page { return &r.pages[len(r.pages)-1] }

func (r *ring) head() uint64 { return r.last().Through }

func (r *ring) add(record *eventlog.Record, payload []byte) {
	if last, need := r.last(), len(payload)+cork.MaxHeader; need > cap(last.bytes)-len(last.bytes) {
		r.sealed += last.size()
		r.pages = append(r.pages, Page{after: last.Through, bytes: make([]byte, 0, max(need, ringPageBytes))})
		for r.sealed > r.limit {
			r.sealed -= r.pages[0].size()
			r.pages = slices.Delete(r.pages, 0, 1)
		}
	}
	r.last().add(record, payload)
}

// from returns the page that follows position, if the ring reaches back to it.
// At or past the head, that page is empty.
func (r *ring) from(position uint64) (Page, bool) {
	switch last := r.last(); {
	case position >= last.Through:
		return Page{after: position, Through: position}, true
	case position >= last.after:
		return last.from(position), true
	case position < r.pages[0].after:
		return Page{}, false
	}
	i := sort.Search(len(r.pages), func(i int) bool { return r.pages[i].Through > position })
	return r.pages[i].from(position), true
}
