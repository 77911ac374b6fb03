package eventlog

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/holdline/holdline/platforms"
)

const (
	endKey = "end"
	// probeKey takes the health check's writes, and checkKey those of Inspect.
	probeKey = "probe"
	checkKey = "check"
)

// extent is a note in the state bucket of what the log held. The next pod to
// start learns from it that the log has lost either end meanwhile.
type extent struct {
	Position uint64        `json:"position"`
	Floor    uint64        `json:"floor"`
	Oldest   time.Time     `json:"oldest"`
	Created  time.Time     `json:"created"`
	MaxAge   time.Duration `json:"maxAge"`
	MaxBytes int64         `json:"maxBytes"`
}

func (v *view) extent() extent {
	b := v.bounds()
	return extent{v.highest(), b.Floor, b.OldestTime, b.Created, b.MaxAge, b.MaxBytes}
}

// noteExtent stores the log's extent. It comes before every other write of state, so
// that the next pod notices if state that refers to events, such as coverage, has
// outlived those events.
func (l *Log) noteExtent(ctx context.Context) error {
	v := l.view()
	e := v.extent()
	if e.Position == l.lastNoted.Load() {
		return nil
	}
	note, _ := json.Marshal(e) // Numbers and present-day times cannot fail.
	if _, err := l.state.Put(ctx, endKey, note); err != nil {
		return err
	}
	l.lastNoted.Store(e.Position)
	return nil
}

// loadExtent returns the furthest extent that has been noted. The first release
// left only the position of its saved state.
func (l *Log) loadExtent(ctx context.Context) (furthest extent, err error) {
	for _, key := range []string{endKey, probeKey, tableKeys + headKey} {
		var e extent
		found, err := l.GetState(ctx, key, &e)
		if err != nil && !found {
			return extent{}, fmt.Errorf("read bucket %s: %w", l.names.state, err)
		}
		if err == nil && e.Position > furthest.Position {
			furthest = e
		}
	}
	return furthest, nil
}

// lostStart reports whether the log's oldest records have gone since e, although
// neither its age limit nor its size limit can have taken them.
func (e extent) lostStart(now Bounds) bool {
	return now.Floor > e.Floor && now.Created.Sub(e.Created).Abs() < time.Second && now.MaxAge == e.MaxAge && now.MaxBytes == e.MaxBytes &&
		time.Since(e.Oldest) < now.MaxAge-time.Minute && int64(now.Bytes) < now.MaxBytes-min(2*platforms.MaxFrame, now.MaxBytes/2)
}

// reportLostStart appends a GAP for records that are missing at the start of the
// log, where a reader would take them for expired.
func (l *Log) reportLostStart(ctx context.Context, noted extent) error {
	v, err := l.writable(ctx, 0)
	if err != nil {
		return err
	}
	gap := unreadable(0, noted.Oldest.Add(-time.Second), v.bounds().OldestTime)
	if gap.Gap.To.IsZero() {
		gap.Gap.To = time.Now()
	}
	gap.Time = time.Now()
	_, err = l.publish(ctx, l.names.client, appendRecord(appendHeader(nil, kindRecords, stamp{}), &gap),
		nats.Header{jetstream.MsgIDHeader: {fmt.Sprint("lost-start-", noted.Floor)}})
	if err != nil {
		return errors.Join(errors.New("the log has lost its oldest events, and that cannot be marked"), err)
	}
	l.opts.Metrics.Log.Unreadable.Inc()
	l.opts.Logger.Error("the log has lost its oldest events", "from", gap.Gap.From, "to", gap.Gap.To)
	return nil
}
