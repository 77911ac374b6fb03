package eventlog

import (
	"context"
	"errors"
	"slices"
	"time"
)

const (
	pageMessages = 1024
	readTimeout  = 5 * time.Second
	// maxParts is more than the largest event needs.
	maxParts = 64
)

// ErrExpired says that records after the cursor are no longer kept.
var ErrExpired = errors.New("the log no longer reaches back to the cursor")

// expiredError is ErrExpired with the position from which the log goes on.
type expiredError struct{ floor uint64 }

func (expiredError) Error() string { return ErrExpired.Error() }
func (expiredError) Unwrap() error { return ErrExpired }

// Bounds is the log's extent. A cursor c can be served if Floor <= c <= Latest.
type Bounds struct {
	Floor, Latest uint64
	// OldestTime is zero if the log is empty.
	OldestTime time.Time
	Created    time.Time
	Bytes      uint64
	MaxBytes   int64
	MaxAge     time.Duration
}

// Bounds asks the stream's leader, so the answer is never stale.
func (l *Log) Bounds(ctx context.Context) (Bounds, error) {
	v, err := l.verify(ctx)
	if err != nil {
		return Bounds{}, err
	}
	return v.bounds(), nil
}

// Oldest returns the id of the oldest kept record or, if there is none, the
// latest position. It passes over rows, which most consumers never get.
func (l *Log) Oldest(ctx context.Context) (uint64, error) {
	bounds, err := l.Bounds(ctx)
	if err != nil {
		return 0, err
	}
	at := bounds.Floor
	for tries := 0; at < bounds.Latest && tries < pageMessages; tries++ {
		page, err := l.Read(ctx, at, 1)
		if expired, ok := errors.AsType[expiredError](err); ok {
			at = expired.floor
			continue
		}
		if err != nil {
			return 0, err
		}
		if i := slices.IndexFunc(page.Records, func(r Record) bool { return !r.IsRow() }); i >= 0 {
			return page.Records[i].ID, nil
		}
		at = page.Through
	}
	return at, nil
}

// Read returns what follows the position after: whole messages, until about
// maxBytes. If nothing follows, Through equals after. What the log has lost in
// its middle becomes a GAP, so that it neither blocks the log nor vanishes.
func (l *Log) Read(ctx context.Context, after uint64, maxBytes int) (Page, error) {
	ctx, cancel := context.WithTimeout(ctx, readTimeout)
	defer cancel()
	page := Page{After: after, Through: after}
	v, err := l.readable(ctx)
	if err == nil && v.epochs.next(after) > v.scanned+1 { // the position may lie in an epoch that is new to us
		v, err = l.verify(ctx)
	}
	if err != nil {
		return page, err
	}
	seq := v.epochs.next(after)
	messages, err := l.fetch(ctx, seq, pageMessages, maxBytes)
	if err != nil {
		return page, err
	}
	n := 0
	for n < len(messages) && messages[n].Seq == seq+uint64(n) {
		n++
	}
	if n == 0 {
		return l.readMissing(ctx, after)
	}
	return l.decode(ctx, &v, page, messages[:n])
}

// decode fills an empty page with the messages that directly follow it.
func (l *Log) decode(ctx context.Context, v *view, empty Page, messages []message) (Page, error) {
	page := empty
	for _, m := range messages {
		if err := l.extend(ctx, v, &page, m); err != nil {
			return empty, err
		}
	}
	if !l.isCurrent(v) {
		return empty, errOutdatedView
	}
	l.noteStored(v, messages[0].Seq, messages[len(messages)-1])
	page.Records = slices.DeleteFunc(page.Records, func(r Record) bool { return r.ID <= page.After })
	return page, nil
}

// extend adds one message to page. It renews v at a marker that v lacks.
func (l *Log) extend(ctx context.Context, v *view, page *Page, m message) error {
	kind, _, body, err := splitMessage(m.Data)
	if kind == kindMarker && m.Seq > v.scanned {
		if err := l.reverify(ctx, v); err != nil {
			return err
		}
	}
	position := v.epochs.position(m.Seq)
	if err == nil && kind == kindJoined {
		body, err = l.join(ctx, v, body)
	}
	var rows []byte
	if err == nil {
		rows, err = decodeRows(m.Rows)
	}
	switch {
	case err != nil, kind == kindPart:
	case kind == kindMarker:
		e, found := v.epochs.at(m.Seq)
		if !found {
			err = errCorrupt
		} else if e.Rewound {
			page.Records = append(page.Records, e.gap())
		}
	default:
		page.Records, err = decodeRecords(page.Records, position>>indexBits, rows, body)
	}
	switch {
	case errors.Is(err, ErrExpired):
		page.Records = append(page.Records, unreadable(position, m.Stored, m.Stored))
	case errors.Is(err, errCorrupt):
		from, err := l.lastRecordTime(ctx, v, m.Seq-1, time.Time{})
		if err != nil {
			return err
		}
		id := position
		if kind == kindJoined { // position was the event's id
			id--
		}
		l.opts.Metrics.Log.Unreadable.Inc()
		page.Records = append(page.Records, unreadable(id, from, m.Stored))
	case err != nil:
		return err
	}
	page.Through = position
	return nil
}

// join fetches the parts whose sequences are listed.
func (l *Log) join(ctx context.Context, v *view, list []byte) ([]byte, error) {
	if len(list)%8 != 0 || len(list) > 8*maxParts {
		return nil, errCorrupt
	}
	ctx, cancel := context.WithTimeout(ctx, readTimeout)
	defer cancel()
	body := make([]byte, 0, len(list)/8*maxBody)
	for d := (decoder{rest: list}); len(d.rest) > 0; {
		m, err := l.fetchPart(ctx, v, d.uint64())
		if err != nil {
			return nil, err
		}
		_, _, part, err := splitMessage(m.Data)
		if err != nil {
			return nil, err
		}
		body = append(body, part...)
	}
	return body, nil
}

func (l *Log) fetchPart(ctx context.Context, v *view, seq uint64) (message, error) {
	messages, err := l.fetch(ctx, seq, 1, maxBody)
	if err != nil {
		return message{}, err
	}
	if len(messages) > 0 && messages[0].Seq == seq {
		return messages[0], nil
	}
	m, err := l.get(ctx, query{Seq: max(seq, 1)}) // the replica may lag
	if err != nil || m.Seq != 0 {
		return m, err
	}
	if err := l.reverify(ctx, v); err != nil {
		return m, err
	}
	if seq < v.first() {
		return m, ErrExpired
	}
	return m, errCorrupt
}
