package direct

import (
	"bytes"
	"context"
	"crypto/rand"
	"fmt"
	"strings"
	"sync/atomic"
	"time"

	"github.com/holdline/holdline/platforms"
	"github.com/holdline/holdline/platforms/internal/socket"
)

// link is one connection to the stream.
type link struct {
	*socket.Conn
	platform string
	renewAt  time.Time
	// probeTag begins each probe's correlation id. It is random, so no event
	// holds it by chance or by a user's design.
	probeTag []byte
	probes   atomic.Int64

	// Owned by the caller of Read.
	sequence sequenceCheck
	stuck    error
}

func newLink(conn *socket.Conn, platform string, staleAfter time.Duration) *link {
	return &link{
		Conn: conn, platform: platform,
		probeTag: []byte("holdline-" + rand.Text()),
		sequence: sequenceCheck{staleAfter: staleAfter},
	}
}

func (l *link) RenewAt() time.Time { return l.renewAt }

func (l *link) Probe(ctx context.Context) error {
	return l.Write(ctx, fmt.Appendf(nil, `{"type":"ping","timestamp":"%s","correlationId":"%s-%d"}`,
		time.Now().UTC().Format("2006-01-02T15:04:05.000Z"), l.probeTag, l.probes.Add(1)))
}

func (l *link) Read(ctx context.Context) (platforms.Message, error) {
	if l.stuck != nil {
		l.Close()
		return platforms.Message{}, l.stuck
	}
	data, kind, err := l.ReadFrame(ctx)
	if err != nil || kind != platforms.Live {
		return platforms.Message{Kind: kind}, err
	}
	m := parseMessage(data)
	if l.probes.Load() > 0 && (bytes.Contains(data, l.probeTag) || strings.EqualFold(m.kind, "pong")) {
		return platforms.Message{Kind: platforms.ProbeAnswer}, nil
	}
	// The message that shows the sequence stuck is still an event.
	l.stuck = l.sequence.observe(m.sequence, time.Now())
	return platforms.Message{Events: []platforms.Event{m.event(l.platform)}}, nil
}
