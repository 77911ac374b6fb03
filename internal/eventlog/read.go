package eventlog

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/nats-io/nats.go/jetstream"
	"github.com/synadia-io/orbit.go/jetstreamext"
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
	info, err := l.streamInfo(ctx, l.names.stream)
	if err != nil {
		return Bounds{}, err
	}
	if info.Cluster != nil && info.Config.Replicas > 1 && info.Cluster.Leader == "" {
		return Bounds{}, errors.New("the log's stream has no leader")
	}
	s := info.State
	b := Bounds{
		Latest: positionAfter(s.LastSeq), Created: info.Created,
		Bytes: s.Bytes, MaxBytes: info.Config.MaxBytes, MaxAge: info.Config.MaxAge,
	}
	b.Floor = b.Latest
	if s.Msgs > 0 {
		b.Floor, b.OldestTime = positionAfter(s.FirstSeq-1), s.FirstTime
	}
	return b, nil
}

// Oldest returns the id of the oldest kept record or, if there is none, the
// latest position.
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
		if len(page.Records) > 0 {
			return page.Records[0].ID, nil
		}
		at = page.Through
	}
	return at, nil
}

// Read returns what follows the position after: whole messages, until about
// maxBytes. If nothing follows, or a replica that lags has answered, Through
// equals after.
func (l *Log) Read(ctx context.Context, after uint64, maxBytes int) (Page, error) {
	ctx, cancel := context.WithTimeout(ctx, readTimeout)
	defer cancel()
	page := Page{After: after, Through: after}
	messages, err := l.fetch(ctx, nextMessage(after), pageMessages, maxBytes)
	if err != nil {
		return page, err
	}
	if len(messages) == 0 {
		bounds, err := l.Bounds(ctx)
		if err == nil && after < bounds.Floor {
			err = expiredError{bounds.Floor}
		}
		return page, err
	}
	for _, m := range messages {
		// JetStream steps over what it no longer has without a word.
		if m.Sequence != nextMessage(page.Through) {
			if page.Through == after {
				return page, expiredError{positionAfter(m.Sequence - 1)}
			}
			break
		}
		if err := l.extend(ctx, &page, m.Sequence, m.Time, m.Data); err != nil {
			return Page{After: after, Through: after}, err
		}
	}
	page.Records = slices.DeleteFunc(page.Records, func(r Record) bool { return r.ID <= after })
	return page, nil
}

// fetch reads messages from seq on without creating a JetStream consumer.
func (l *Log) fetch(ctx context.Context, seq uint64, count, maxBytes int) ([]*jetstream.RawStreamMsg, error) {
	batch, err := jetstreamext.GetBatch(ctx, l.js, l.names.stream, count,
		jetstreamext.GetBatchSeq(max(seq, 1)), jetstreamext.GetBatchMaxBytes(maxBytes))
	if err != nil {
		return nil, fmt.Errorf("read the log: %w", err)
	}
	var messages []*jetstream.RawStreamMsg
	for m, err := range batch {
		if errors.Is(err, jetstreamext.ErrNoMessages) {
			return messages, nil
		}
		if err != nil {
			return nil, fmt.Errorf("read the log: %w", err)
		}
		messages = append(messages, m)
	}
	if len(messages) == 0 { // the iterator hides a timeout
		return nil, errors.New("read the log: no answer")
	}
	return messages, nil
}

// extend adds one message to page. A message that can never be decoded becomes
// a GAP, so that it neither blocks the log nor vanishes.
func (l *Log) extend(ctx context.Context, page *Page, seq uint64, stored time.Time, data []byte) error {
	kind, _, body, err := splitMessage(data)
	if err == nil && kind == kindJoined {
		body, err = l.join(ctx, body)
	}
	if err == nil && kind != kindPart {
		page.Records, err = decodeRecords(page.Records, seq, body)
	}
	if errors.Is(err, errCorrupt) || errors.Is(err, ErrExpired) {
		page.Records = append(page.Records, Record{
			ID: positionAfter(seq), Time: stored, Source: "log",
			Gap: &Gap{From: stored, To: stored, Reason: "unreadable"},
		})
	} else if err != nil {
		return err
	}
	page.Through = positionAfter(seq)
	return nil
}

// join fetches the parts whose sequences are listed.
func (l *Log) join(ctx context.Context, list []byte) ([]byte, error) {
	if len(list)%8 != 0 || len(list) > 8*maxParts {
		return nil, errCorrupt
	}
	ctx, cancel := context.WithTimeout(ctx, readTimeout)
	defer cancel()
	body := make([]byte, 0, len(list)/8*maxBody)
	for d := (decoder{rest: list}); len(d.rest) > 0; {
		seq := d.uint64()
		messages, err := l.fetch(ctx, seq, 1, maxBody)
		switch {
		case err != nil:
			return nil, err
		case len(messages) == 0:
			return nil, errors.New("read the log: a replica lacks part of a large event")
		case messages[0].Sequence != seq:
			return nil, ErrExpired
		}
		_, _, part, err := splitMessage(messages[0].Data)
		if err != nil {
			return nil, err
		}
		body = append(body, part...)
	}
	return body, nil
}
