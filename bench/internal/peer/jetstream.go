package peer

import (
	"bytes"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/synadia-io/orbit.go/jetstreamext"
)

// The sizes to choose the best from. Batches over 1,000 need a raised server limit.
var (
	batchSizes = []int{200, 1000, 5000}
	pullSizes  = []int{500, 5000}
)

// Rates are bare JetStream's events a second, each at its best size.
type Rates struct {
	Ingest, Replay float64
	Batch, Pull    int
}

// measureJetStream stores one message per frame, embedded and synced on every
// write as holdline's log is, and reads them back. Each batch size gets an equal
// share of the frames.
func measureJetStream(ctx context.Context, dir string, frames [][]byte) (best Rates, err error) {
	s, nc, err := embedNATS(&server.Options{
		DontListen: true, JetStream: true, StoreDir: dir, SyncAlways: true,
		JetStreamLimits: server.JSLimitOpts{MaxBatchSize: slices.Max(batchSizes)},
	})
	if err != nil {
		return best, err
	}
	defer s.Shutdown()
	defer nc.Close()
	js, err := jetstream.New(nc, jetstream.WithDefaultTimeout(time.Minute))
	if err != nil {
		return best, err
	}
	stream, err := js.CreateStream(ctx, jetstream.StreamConfig{Name: "events", AllowAtomicPublish: true})
	if err != nil {
		return best, err
	}
	for i, size := range batchSizes {
		share := frames[i*len(frames)/len(batchSizes) : (i+1)*len(frames)/len(batchSizes)]
		began := time.Now()
		if err := store(ctx, js, share, size); err != nil {
			return best, fmt.Errorf("batches of %d: %w", size, err)
		}
		if rate := float64(len(share)) / time.Since(began).Seconds(); rate > best.Ingest {
			best.Ingest, best.Batch = rate, size
		}
	}
	for _, size := range pullSizes {
		began := time.Now()
		if err := replay(ctx, stream, frames, size); err != nil {
			return best, fmt.Errorf("pulls of %d: %w", size, err)
		}
		if rate := float64(len(frames)) / time.Since(began).Seconds(); rate > best.Replay {
			best.Replay, best.Pull = rate, size
		}
	}
	return best, nil
}

func store(ctx context.Context, js jetstream.JetStream, frames [][]byte, size int) error {
	for chunk := range slices.Chunk(frames, size) {
		batch := make([]*nats.Msg, len(chunk))
		for i, frame := range chunk {
			batch[i] = &nats.Msg{Subject: "events", Data: frame, Header: nats.Header{}}
		}
		if _, err := jetstreamext.PublishMsgBatch(ctx, js, batch, jetstreamext.BatchFlowControl{AckTimeout: time.Minute}); err != nil {
			return err
		}
	}
	return nil
}

func replay(ctx context.Context, stream jetstream.Stream, frames [][]byte, size int) error {
	consumer, err := stream.OrderedConsumer(ctx, jetstream.OrderedConsumerConfig{})
	if err != nil {
		return err
	}
	messages, err := consumer.Messages(jetstream.PullMaxMessages(size))
	if err != nil {
		return err
	}
	defer messages.Stop()
	defer context.AfterFunc(ctx, messages.Stop)()
	for i, frame := range frames {
		message, err := messages.Next()
		if err != nil {
			return err
		}
		if !bytes.Equal(message.Data(), frame) {
			return fmt.Errorf("message %d is not the one that was stored", i+1)
		}
	}
	return nil
}
