// Package eventlog is a tenant's numbered, durable log and its current state,
// on NATS JetStream, embedded or external. docs/storage.md gives the format.
//
// The package uses these terms, beside those of docs/glossary.md:
//
//   - A message is one JetStream message, which holds a batch of records. Its
//     sequence is JetStream's number for it, not a record's id.
//   - A position is a place in the log, given as an id. No record need have that id.
//   - A hole is a run of messages that the stream has lost. It is unrelated to a hole
//     in a topic's coverage.
package eventlog

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/holdline/holdline/internal/clock"
	"github.com/holdline/holdline/internal/defaults"
	"github.com/holdline/holdline/metrics"
)

const (
	// requestTimeout bounds one exchange with JetStream. It is short because a
	// request sent to a node that has just died is never answered.
	requestTimeout = 2 * time.Second
	retryPause     = 250 * time.Millisecond
	// maxBody keeps every message under the least max_payload that we accept.
	maxBody    = 448 << 10
	minPayload = 512 << 10
)

// ErrUnusable marks a failure of Open that trying again cannot fix.
var ErrUnusable = errors.New("the log cannot be used")

// Options says where the log is and how much it keeps.
type Options struct {
	// Tenant is "default" if empty.
	Tenant string
	// DataDir holds the embedded log. It is ignored if NATS.URL is set.
	DataDir string
	NATS    NATS
	// Retention and RetentionBytes are 24 hours and 1 GiB if zero.
	Retention      time.Duration
	RetentionBytes int64
	// Passive leaves the settings of an existing log as they are.
	Passive bool
	// KeepFormat trusts a log of format 1 that shows no sign of a rewind, although
	// no running pod confirms its end. The first release can then still open it.
	KeepFormat bool
	// Metrics is required. Logger is silent if nil.
	Metrics *metrics.Metrics
	Logger  *slog.Logger
}

// Log is an open log. Its methods may be called concurrently.
type Log struct {
	opts     Options
	names    names
	embedded *embedded // nil with an external server
	nc       *nats.Conn
	js       jetstream.JetStream
	health   atomic.Pointer[Health]
	// lifetime ends at Close. It bounds the work that NATS's callbacks begin.
	lifetime context.Context
	end      context.CancelFunc

	shared sharedView
	// markerNeededAt, unless it is 0, is the id that a marker must have reached before
	// this pod may write. Open sets it.
	markerNeededAt uint64
	lastNoted      atomic.Uint64 // the position in this pod's latest note under endKey

	// failedWrite is the latest write to the log, unless that succeeded. denial is
	// the latest use of a subject that the server did not permit.
	failedWrite, denial atomic.Pointer[fault]

	sessions, state, leases jetstream.KeyValue
}

// Open starts or dials the server, and creates or updates the tenant's stream
// and buckets. Pods may do so at the same time.
func Open(ctx context.Context, opts Options) (*Log, error) {
	l := newLog(ctx, opts)
	if err := l.open(ctx); err != nil {
		err = l.explain(err)
		l.Close()
		return nil, err
	}
	return l, nil
}

func newLog(ctx context.Context, opts Options) *Log {
	opts.Tenant = cmp.Or(opts.Tenant, defaults.Tenant)
	opts.Retention = cmp.Or(opts.Retention, defaults.Retention)
	opts.RetentionBytes = cmp.Or(opts.RetentionBytes, defaults.RetentionBytes)
	opts.Logger = cmp.Or(opts.Logger, slog.New(slog.DiscardHandler))
	l := &Log{opts: opts, names: namesFor(opts.Tenant), shared: sharedView{turn: make(chan struct{}, 1)}}
	l.lifetime, l.end = context.WithCancel(context.WithoutCancel(ctx))
	return l
}

func (l *Log) open(ctx context.Context) (err error) {
	if l.opts.NATS.URL == "" {
		l.embedded, err = startEmbedded(l.opts.DataDir, l.names.stream, l.opts.Logger)
		if err != nil {
			return fmt.Errorf("%w: %w", ErrUnusable, err)
		}
	}
	if err := l.connect(); err != nil {
		return err
	}
	created, err := l.provision(ctx, !l.opts.Passive)
	if err != nil {
		return err
	}
	for name, bucket := range map[string]*jetstream.KeyValue{
		l.names.sessions: &l.sessions, l.names.state: &l.state, l.names.leases: &l.leases,
	} {
		*bucket, err = l.js.KeyValue(ctx, name)
		if err != nil {
			return fmt.Errorf("open bucket %s: %w", name, err)
		}
	}
	if err := l.checkAtStart(ctx, created); err != nil {
		return err
	}
	if err := l.probeFetch(ctx, l.view().end+1); err != nil {
		return err
	}
	_ = l.publishHealth(l.probeWrites(ctx)) // A log that refuses writes can still be read, and Health says why.
	return nil
}

// Close ends the connection and stops the embedded server. Call it after Run
// has returned.
func (l *Log) Close() {
	l.end()
	if l.nc != nil {
		l.nc.Close()
	}
	if l.embedded != nil {
		l.embedded.close()
	}
}

// Sessions is the bucket for consumers' sessions. An entry expires when it has
// not been written for the retention or an hour, whichever is longer, and the
// oldest go when the bucket is full.
func (l *Log) Sessions() jetstream.KeyValue { return l.sessions }

// Leases is the bucket in which pods agree on their roles. Embedded, it starts
// empty, so a restarted process does not wait for its own lease.
func (l *Log) Leases() jetstream.KeyValue { return l.leases }

// Nudge hints to the tenant's pods that a bucket or a link has changed. Hints can be
// lost, so pods also poll.
func (l *Log) Nudge() { _ = l.nc.Publish(l.names.nudge, nil) }

// Nudges returns a channel that gets the tenant's hints until Close.
func (l *Log) Nudges() (<-chan struct{}, error) {
	nudges := make(chan struct{}, 1)
	_, err := l.nc.Subscribe(l.names.nudge, func(*nats.Msg) { clock.Signal(nudges) })
	return nudges, err
}
