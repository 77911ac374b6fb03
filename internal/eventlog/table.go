package eventlog

import (
	"bytes"
	"container/list"
	"iter"
	"slices"
	"time"

	"github.com/holdline/holdline/internal/topickind"
)

// Current state is kept in classes with a budget each, so that neither
// consumers' own events nor conversations can push out an agent or a queue whose
// state has not changed for long.
const (
	classPlain = iota
	classEntity
	classClient
	classMetrics
	classReceipt
	classRow
)

var classBudget = [...]int{
	classPlain: 32 << 20, classEntity: 32 << 20, classClient: 8 << 20, classMetrics: 16 << 20, classReceipt: 48 << 20, classRow: 32 << 20,
}

// maxFrames bounds the frames that are kept for one topic and entity.
const maxFrames = 256

// Table is the latest record of each topic and entity or, where frames carry only
// some metrics each, of each metric. It also keeps the receipts of final records.
// Where the platform dates its events, one that arrives late replaces nothing.
// A class that is over its budget drops what was updated longest ago. The zero
// value is empty; a Table is not safe for concurrent use.
type Table struct {
	// entries has the latest record of each topic and entity.
	entries, receipts map[tableKey]*list.Element // of *entry
	classes           [len(classBudget)]struct {
		order list.List
		bytes int
	}
}

type tableKey struct{ topic, entity string }

type entry struct {
	Record
	class int
	at    time.Time // by the platform, or zero
	// In classMetrics, the entries of one key form a chain from the latest back.
	earlier *list.Element
	metrics []uint64 // the hashes of those that no later frame has
}

func entryOf(e *list.Element) *entry { return e.Value.(*entry) }

// Apply takes in r, keeping r.Data, and returns how many entries it pushed out.
func (t *Table) Apply(r Record) (evicted int) {
	if r.Gap != nil {
		return 0
	}
	if t.entries == nil {
		t.entries, t.receipts = map[tableKey]*list.Element{}, map[tableKey]*list.Element{}
	}
	if receipt, ok := topickind.ReceiptOf(r.Topic, r.Entity); ok {
		t.applyReceipt(r, receipt)
		return 0
	}
	kind := topickind.Of(r.Topic)
	if r.Entity == "" && kind.Shared() {
		// An earlier release may have stored it, for which the topic was about one thing.
		entity, ended := kind.Entity(topickind.Body(r.Data))
		r.Entity, r.Ended = entity, r.Ended || ended && entity != ""
	}
	key, class := tableKey{r.Topic, r.Entity}, classOf(&r, kind)
	latest := t.entries[key]
	at, replaces := judge(&r, kind, latest)
	switch {
	case r.Ended:
		for t.entries[key] != nil {
			t.remove(t.entries[key])
		}
		return 0
	case !replaces:
		return 0
	case class == classMetrics:
		evicted = t.applyFrame(key, r, kind)
	case latest != nil && entryOf(latest).class == class:
		t.classes[class].bytes += r.Size() - entryOf(latest).Size()
		entryOf(latest).Record, entryOf(latest).at = r, at
		t.classes[class].order.MoveToBack(latest)
	default:
		if latest != nil {
			t.remove(latest)
		}
		t.entries[key] = t.add(&entry{Record: r, class: class, at: at})
	}
	return evicted + t.trim(class)
}

// judge returns the platform's time of r, and whether r replaces latest, which may be nil.
func judge(r *Record, kind *topickind.Kind, latest *list.Element) (at time.Time, replaces bool) {
	if !kind.Timed() {
		return time.Time{}, true
	}
	var held time.Time
	if latest != nil {
		held = entryOf(latest).at
	}
	return kind.Replaces(topickind.Body(r.Data), r.Snapshot, held)
}

func classOf(r *Record, kind *topickind.Kind) int {
	switch {
	case r.Source == ClientSource:
		return classClient
	case r.IsRow():
		return classRow
	case kind.Partial():
		return classMetrics
	case r.Entity != "":
		return classEntity
	}
	return classPlain
}

// applyFrame keeps each frame that has the latest of some metric, which r may not.
func (t *Table) applyFrame(key tableKey, r Record, kind *topickind.Kind) (evicted int) {
	fresh := &entry{Record: r, class: classMetrics, earlier: t.entries[key]}
	fresh.metrics, fresh.at = kind.MetricHashes(r.Topic, r.Data, r.Snapshot)
	for e := fresh.earlier; e != nil; e = entryOf(e).earlier {
		if old := entryOf(e); topickind.Late(fresh.at, old.at) {
			fresh.metrics = slices.DeleteFunc(fresh.metrics, func(metric uint64) bool { return slices.Contains(old.metrics, metric) })
			if len(fresh.metrics) == 0 {
				return 0
			}
		}
	}
	t.entries[key] = t.add(fresh)
	for e, kept := fresh.earlier, 1; e != nil; e = entryOf(e).earlier {
		old := entryOf(e)
		old.metrics = slices.DeleteFunc(old.metrics, func(metric uint64) bool {
			_, replaced := slices.BinarySearch(fresh.metrics, metric)
			return replaced
		})
		switch {
		case len(old.metrics) == 0:
			t.remove(e)
		case kept == maxFrames:
			t.remove(e)
			evicted++
		default:
			kept++
		}
	}
	return evicted
}

// applyReceipt keeps r without its data. Losing a receipt costs a repeated record
// at the most, so it does not count as an eviction.
func (t *Table) applyReceipt(r Record, receipt topickind.Receipt) {
	key := tableKey{r.Topic, r.Entity}
	if old := t.receipts[key]; old != nil {
		t.remove(old)
	}
	order, expired := &t.classes[classReceipt].order, receipt.Updated.Add(-topickind.ReceiptLife)
	for order.Len() > 0 && entryOf(order.Front()).Time.Before(expired) {
		t.remove(order.Front())
	}
	r.Data, r.Ended = nil, true
	t.receipts[key] = t.add(&entry{Record: r, class: classReceipt})
	t.trim(classReceipt)
}

// applyCopy is Apply for a record that shares memory with its whole message.
func (t *Table) applyCopy(r Record) (evicted int) {
	r.Data = bytes.Clone(r.Data)
	return t.Apply(r)
}

func (t *Table) add(e *entry) *list.Element {
	t.classes[e.class].bytes += e.Size()
	return t.classes[e.class].order.PushBack(e)
}

func (t *Table) trim(class int) (evicted int) {
	for ; t.classes[class].bytes > classBudget[class]; evicted++ {
		t.remove(t.classes[class].order.Front())
	}
	return evicted
}

func (t *Table) remove(e *list.Element) {
	gone := entryOf(e)
	t.classes[gone.class].order.Remove(e)
	t.classes[gone.class].bytes -= gone.Size()
	switch key := (tableKey{gone.Topic, gone.Entity}); {
	case gone.class == classReceipt:
		delete(t.receipts, key)
	case t.entries[key] != e:
		later := entryOf(t.entries[key])
		for later.earlier != e {
			later = entryOf(later.earlier)
		}
		later.earlier = gone.earlier
	case gone.earlier != nil:
		t.entries[key] = gone.earlier
	default:
		delete(t.entries, key)
	}
}

// All yields every entry; within a class, the least recently updated first.
// Receipts, and nothing else, have Ended set: they have no data and are not for
// consumers.
func (t *Table) All() iter.Seq[Record] {
	return func(yield func(Record) bool) {
		for i := range t.classes {
			for e := t.classes[i].order.Front(); e != nil; e = e.Next() {
				if !yield(entryOf(e).Record) {
					return
				}
			}
		}
	}
}
