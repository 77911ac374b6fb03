package eventlog

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"time"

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
		attempt, cancel := context.WithTimeout(ctx, requestTimeout)
		ack, err := l.js.Publish(attempt, l.names.client, message, jetstream.WithMsgID(hex.EncodeToString(key[:16])))
		cancel()
		if err == nil {
			return positionAfter(ack.Sequence), ack.Duplicate, nil
		}
		if !clock.Sleep(ctx, retryPause) {
			return 0, false, fmt.Errorf("store the event: %w", err)
		}
	}
}
