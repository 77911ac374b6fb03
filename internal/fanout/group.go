package fanout

import (
	"slices"
	"sort"

	"github.com/holdline/holdline/internal/topic"
)

// maxRuns bounds what a group remembers for its cursors that are behind. Further
// back they match for themselves.
const maxRuns = 256

// group is the cursors that share a filter, which is then matched once for all.
type group struct {
	filter  *topic.Set
	cursors []*Cursor
	// runs are all the matches after known, so that a cursor need not look at
	// the frames between them.
	runs  []run
	known uint64
	// first is the first match in the page being published, or zero.
	first uint64
}

// run is a stretch of ids, (after, through], in which every frame matches.
type run struct{ after, through uint64 }

// note adds the frame id, which follows the position after.
func (g *group) note(after, id uint64) {
	n := len(g.runs)
	switch {
	case n > 0 && g.runs[n-1].through >= after:
		g.runs[n-1].through = id
		return
	case n == maxRuns:
		g.forget(g.runs[n/2].through)
	}
	g.runs = append(g.runs, run{after, id})
}

// forget drops what no cursor at or past position needs.
func (g *group) forget(position uint64) {
	g.runs, g.known = slices.Delete(g.runs, 0, g.firstAfter(position)), max(g.known, position)
}

func (g *group) firstAfter(position uint64) int {
	return sort.Search(len(g.runs), func(i int) bool { return g.runs[i].through > position })
}

// gather fills b with the matches after position, which is not before g.known.
// It reports false if the ring has dropped the first of them.
func (g *group) gather(b *Batch, r *ring, position, due uint64) bool {
	b.reset(due)
	for _, run := range g.runs[g.firstAfter(position):] {
		for at := max(position, run.after); at < run.through; {
			page, ok := r.from(at)
			if !ok {
				return false
			}
			// A long run is better sent page by page than copied.
			if len(b.Bytes) >= BatchBytes/4 && at > run.after {
				b.through = at
				return true
			}
			if !b.take(page.bytes, page.upTo(run.through)) {
				return true
			}
			at = page.Through
		}
	}
	return true
}
