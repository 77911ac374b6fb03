package eventlog

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/holdline/holdline/internal/clock"
	"github.com/holdline/holdline/platforms"
)

// sendTimeout outlasts the election of a new stream leader.
const sendTimeout = 15 * time.Second

// Sent is a consumer's own event. Data has passed wire.CheckJSON.
type Sent struct {
	Owner, ID, Topic string
	Data             []byte
}

// Send stores s durably and returns its id. If the same owner has used s.ID in
// the last ten minutes, nothing is stored and the id is the earlier one.
func (l *Log) Send(ctx context.Context, s Sent) (id uint64, duplicate bool, err error) {
	message := appendRecord(appendHeader(nil, kindRecords, stamp{}), &Record{
		Time: time.Now(), Source: ClientSource, Event: platforms.Event{Topic: s.Topic, Data: s.Data},
	})
	key := sha256.Sum256(appendText(appendText(nil, s.Owner), s.ID))
	ctx, cancel := context.WithTimeout(ctx, sendTimeout)
	defer cancel()
	for {
		id, duplicate, err = l.sendOnce(ctx, message, hex.EncodeToString(key[:16]))
		if err == nil {
			return id, duplicate, nil
		}
		if !clock.Sleep(ctx, retryPause) {
			return 0, false, fmt.Errorf("store the event: %w", err)
		}
	}
}

// sendOnce fails if the log loses its end meanwhile. Another try then finds the
// message as a duplicate if it was kept, and otherwise stores it anew.
func (l *Log) sendOnce(ctx context.Context, message []byte, key string) (id uint64, duplicate bool, err error) {
	v, err := l.writable(ctx, 0)
	if err != nil {
		return 0, false, err
	}
	ack, err := l.publish(ctx, l.names.client, message, nats.Header{jetstream.MsgIDHeader: {key}})
	if err != nil {
		return 0, false, err
	}
	id, err = l.positionOf(ctx, &v, ack.Sequence)
	return id, ack.Duplicate, err
}
