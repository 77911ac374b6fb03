package ingest

import (
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/holdline/holdline/internal/eventlog"
	"github.com/holdline/holdline/metrics"
	"github.com/holdline/holdline/platforms"
)

func TestALateEventDoesNotBringAConversationBack(t *testing.T) {
	noon := time.Date(2026, 1, 2, 12, 0, 0, 0, time.UTC)
	frame := func(id string, second, participants int, ended bool) eventlog.Record {
		data := `{"eventBody":{"participants":[{}` + strings.Repeat(",{}", participants-1) + `]}}`
		return eventlog.Record{Time: noon.Add(time.Duration(second) * time.Second), Source: "genesys", Event: platforms.Event{
			Topic: "v2.routing.queues.q.conversations", Entity: id, Data: []byte(data), Ended: ended,
		}}
	}
	for name, c := range map[string]struct {
		after  []eventlog.Record
		active int
	}{
		"late":                   {[]eventlog.Record{frame("a", 51, 2, false), frame("a", 52, 3, false)}, 0},
		"late, after other ends": {[]eventlog.Record{frame("b", 70, 3, true), frame("a", 71, 2, false)}, 0},
		"another conversation":   {[]eventlog.Record{frame("b", 51, 2, false)}, 1},
		"resumed":                {[]eventlog.Record{frame("a", 51, 4, false), frame("a", 52, 3, false)}, 1},
		"long after":             {[]eventlog.Record{frame("a", 111, 3, false)}, 1},
	} {
		q := newQueue(1<<20, &fakeTail{}, 0, metrics.New(prometheus.NewRegistry(), "test"), nil)
		for _, r := range append([]eventlog.Record{frame("z", 0, 1, true), frame("a", 50, 3, true)}, c.after...) {
			q.push(r, 0)
		}
		if active := len(q.known("genesys")); active != c.active {
			t.Errorf("%s: %d conversations are active", name, active)
		}
	}
}
