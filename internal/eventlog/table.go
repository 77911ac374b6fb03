package eventlog

import (
	"bytes"
	"container/list"
	"iter"
)

// Current state is kept in classes with a budget each, so that neither
// consumers' own events nor conversations can push out an agent whose state has
// not changed for long.
const (
	classPlain = iota
	classEntity
	classClient
)

var classBudget = [...]int{classPlain: 32 << 20, classEntity: 32 << 20, classClient: 8 << 20}

// Table is the latest record of each topic and entity. A class that is over its
// budget drops what was updated longest ago. The zero value is empty; a Table is
// not safe for concurrent use.
type Table struct {
	entries map[tableKey]*list.Element // of *Record
	classes [len(classBudget)]struct {
		order list.List
		bytes int
	}
}

type tableKey struct{ topic, entity string }

func classOf(r *Record) int {
	switch {
	case r.Source == ClientSource:
		return classClient
	case r.Entity != "":
		return classEntity
	}
	return classPlain
}

// Apply takes in r, keeping r.Data, and returns how many entries it pushed out.
func (t *Table) Apply(r Record) (evicted int) {
	if r.Gap != nil {
		return 0
	}
	key := tableKey{r.Topic, r.Entity}
	old := t.entries[key]
	if old != nil && (r.Ended || old.Value.(*Record).Source != r.Source) {
		t.remove(old)
		old = nil
	}
	if r.Ended {
		return 0
	}
	if t.entries == nil {
		t.entries = map[tableKey]*list.Element{}
	}
	class := &t.classes[classOf(&r)]
	if old != nil {
		entry := old.Value.(*Record)
		class.bytes -= entry.Size()
		*entry = r
		class.order.MoveToBack(old)
	} else {
		t.entries[key] = class.order.PushBack(new(r))
	}
	for class.bytes += r.Size(); class.bytes > classBudget[classOf(&r)]; evicted++ {
		t.remove(class.order.Front())
	}
	return evicted
}

// applyCopy is Apply for a record that shares memory with its whole message.
func (t *Table) applyCopy(r Record) (evicted int) {
	r.Data = bytes.Clone(r.Data)
	return t.Apply(r)
}

func (t *Table) remove(e *list.Element) {
	r := e.Value.(*Record)
	class := &t.classes[classOf(r)]
	class.order.Remove(e)
	class.bytes -= r.Size()
	delete(t.entries, tableKey{r.Topic, r.Entity})
}

// All yields every entry; within a class, the least recently updated first.
func (t *Table) All() iter.Seq[Record] {
	return func(yield func(Record) bool) {
		for i := range t.classes {
			for e := t.classes[i].order.Front(); e != nil; e = e.Next() {
				if !yield(*e.Value.(*Record)) {
					return
				}
			}
		}
	}
}
