package eventlog

import (
	"context"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/holdline/holdline/internal/clock"
)

// maxConflicts is how often a write may find an earlier attempt in flight before
// the log counts as refusing writes.
const maxConflicts = 8

// ErrFenced says that another writer has claimed the log, or that the log has
// lost its end since this one did.
var ErrFenced = errors.New("another pod has claimed the log")

// Writer appends upstream records. Each message names the one that it must
// follow, so a writer that was paused past its lease cannot append. One
// goroutine uses a Writer, with one message in flight.
type Writer struct {
	log      *Log
	stamp    stamp
	last     uint64 // the latest message on the upstream subject
	buf      []byte
	position uint64 // the log's position after the message last
	rewinds  uint64 // how many rewinds the pod knew of at the claim
}

// Claim fences every earlier writer. held, if not nil, confirms the caller's
// lease; it is called between reading the log's end and writing after it, so
// that a late claim cannot displace a newer leader. Claim keeps trying until
// ctx ends or held fails.
func (l *Log) Claim(ctx context.Context, held func(context.Context) error) (*Writer, error) {
	for {
		w := &Writer{log: l, stamp: stamp{writer: rand.Uint64()}}
		v, err := l.writable(ctx, 0)
		if err == nil {
			w.rewinds = v.rewinds
			w.last, _, err = l.lastUpstream(ctx)
		}
		if err == nil {
			if held != nil {
				if err := held(ctx); err != nil {
					return nil, err
				}
			}
			err = w.publish(ctx, w.start(kindRecords), "")
			if err == nil {
				return w, nil
			}
		}
		pause := retryPause
		if errors.Is(err, ErrFenced) { // the old leader has not stopped yet
			pause /= 25
		}
		if !clock.Sleep(ctx, pause) {
			return nil, ctx.Err()
		}
	}
}

// Position is the log's position after this writer's latest message.
func (w *Writer) Position() uint64 { return w.position }

// Append durably stores as many of records as make one batch, at least one, and
// returns how many. It keeps trying through an outage, storing nothing twice,
// and fails only with ErrFenced or because ctx ended.
func (w *Writer) Append(ctx context.Context, records []Record) (int, error) {
	// Retention drops whole messages, so keep each small compared with the log.
	limit := min(maxBody, int(w.log.opts.RetentionBytes/16))
	b := batch{message: w.start(kindRecords)}
	n := b.fill(records, limit)
	rows := base64.RawStdEncoding.EncodeToString(b.rows)
	if body := b.message[headerSize:]; len(body) > maxBody {
		return n, w.publishParts(ctx, body, rows)
	}
	w.buf = b.message
	return n, w.publish(ctx, b.message, rows)
}

// publishParts stores a large body piecewise. The pieces mean nothing until the
// message that lists them is stored.
func (w *Writer) publishParts(ctx context.Context, body []byte, rows string) error {
	w.buf = nil // body may share its memory, which start would overwrite
	var list []byte
	for part := range slices.Chunk(body, maxBody) {
		if err := w.publish(ctx, append(w.start(kindPart), part...), ""); err != nil {
			return err
		}
		list = binary.BigEndian.AppendUint64(list, w.last)
	}
	return w.publish(ctx, append(w.start(kindJoined), list...), rows)
}

func (w *Writer) start(kind messageKind) []byte {
	w.stamp.serial++
	return appendHeader(w.buf[:0], kind, w.stamp)
}

func (w *Writer) publish(ctx context.Context, message []byte, rows string) error {
	m := &w.log.opts.Metrics.Log
	for failures := 0; ; failures++ {
		began := time.Now()
		err := w.publishOnce(ctx, message, rows)
		if err == nil {
			m.AppendSeconds.Observe(time.Since(began).Seconds())
		}
		if err == nil || errors.Is(err, ErrFenced) {
			return err
		}
		if !clock.Sleep(ctx, retryPause) {
			return ctx.Err()
		}
		m.AppendErrors.Inc()
		if failures >= maxConflicts { // A write that is still in flight by now is stuck.
			w.log.failedWrite.Store(&fault{err, time.Now()})
		}
		if failures%100 == 0 {
			w.log.opts.Logger.Warn("the log takes no events; buffering and trying again", "error", err)
		}
	}
}

func (w *Writer) publishOnce(ctx context.Context, message []byte, rows string) error {
	v, err := w.log.writable(ctx, w.last)
	if err != nil {
		return err
	}
	if v.rewinds != w.rewinds { // another message may have our last one's sequence by now
		return ErrFenced
	}
	header := expecting(jetstream.ExpectedLastSubjSeqHeader, w.last)
	if rows != "" {
		header[rowsHeader] = []string{rows}
	}
	ack, err := w.log.publish(ctx, w.log.names.upstream, message, header)
	if err == nil {
		return w.stored(ctx, &v, ack.Sequence)
	}
	if !isConflict(err) {
		return err
	}
	seq, found, lastErr := w.log.lastUpstream(ctx)
	switch {
	case lastErr != nil:
		return lastErr
	case found == w.stamp: // an earlier attempt was stored and its answer lost
		return w.stored(ctx, &v, seq)
	case seq == w.last: // an earlier attempt is still in flight
		return err
	case seq == 0: // retention took our last message, or the log is new
		if _, err := w.log.verify(ctx); err != nil {
			return err
		}
		w.last = 0
		return w.publishOnce(ctx, message, rows)
	}
	return ErrFenced
}

// stored moves w past its message seq.
func (w *Writer) stored(ctx context.Context, v *view, seq uint64) error {
	position, err := w.log.positionOf(ctx, v, seq)
	if errors.Is(err, errOutdatedView) {
		return ErrFenced
	}
	if err == nil {
		w.last, w.position = seq, position
	}
	return err
}

// lastUpstream finds the latest upstream message; seq is 0 if there is none.
func (l *Log) lastUpstream(ctx context.Context) (seq uint64, s stamp, err error) {
	m, err := l.get(ctx, query{LastOn: l.names.upstream})
	_, s, _, _ = splitMessage(m.Data) // what has no stamp is not ours
	return m.Seq, s, err
}
