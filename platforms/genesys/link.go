package genesys

import (
	"context"
	"errors"
	"time"

	"github.com/holdline/holdline/platforms"
	"github.com/holdline/holdline/platforms/internal/socket"
)

// link is one socket on a channel: a platforms.Socket and a platforms.Tender.
type link struct {
	*socket.Conn
	feed  *feed
	ch    *channel
	heard bool // owned by the caller of Read
}

func (l *link) Read(ctx context.Context) (platforms.Message, error) {
	data, kind, err := l.ReadFrame(ctx)
	if err != nil || kind != platforms.Live {
		return platforms.Message{Kind: kind}, err
	}
	msg, end := parseFrame(data, l.ch.id)
	switch {
	case end != nil:
		l.Close()
		return platforms.Message{}, l.ch.die(end.Reason, end)
	case msg.Kind == platforms.Closing:
		l.ch.closing.Store(true)
	case msg.Kind == platforms.Live && !l.heard:
		l.heard = true
		l.ch.muteDials.Store(0)
	}
	return msg, nil
}

func (l *link) Probe(ctx context.Context) error { return l.Write(ctx, []byte(`{"message":"ping"}`)) }

func (l *link) RenewAt() time.Time { return l.ch.renewAt }

// Tend's audit is made with the channel's own token, so it also keeps that from
// idling out.
func (l *link) Tend(ctx context.Context) (added bool, err error) {
	f := l.feed
	release, err := f.take(ctx)
	if err != nil {
		return false, err
	}
	defer release()
	if err = l.ch.audit(ctx); err == nil {
		f.sinceRetry++
		err = f.apply(ctx, l.ch)
	}
	if loss := l.ch.loss(err); loss != nil {
		return false, loss
	}
	if err != nil {
		// A failure would end the link, and trouble with REST is no reason for that.
		return false, errors.New(err.Error())
	}
	added, f.grew = f.grew, false
	return added, nil
}
