package genesys

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/holdline/holdline/platforms"
	"github.com/holdline/holdline/platforms/internal/socket"
)

// A channel that is being replaced gets a last audit, unless it had one within
// auditFresh. That may delay its successor by auditTimeout.
const auditFresh, auditTimeout = 2 * time.Second, 5 * time.Second

// link is one socket on a channel: a platforms.Socket and a platforms.Tender.
type link struct {
	*socket.Conn
	feed *feed
	ch   *channel
	loss atomic.Pointer[platforms.Failure] // why lastAudit ended the link

	heard, warned bool // owned by the caller of Read
}

func (l *link) Read(ctx context.Context) (platforms.Message, error) {
	data, kind, err := l.ReadFrame(ctx)
	if loss := l.loss.Load(); err != nil && loss != nil {
		err = loss
	}
	if err != nil || kind != platforms.Live {
		return platforms.Message{Kind: kind}, err
	}
	msg, end := parseFrame(data, l.ch.id)
	switch {
	case end != nil:
		l.Close()
		return platforms.Message{}, l.ch.die(end.Reason, end)
	case msg.Kind == platforms.Closing, msg.Kind == platforms.Live && !l.warned && l.ch.closing.Load():
		l.ch.closing.Store(true)
		msg.Kind, l.warned = platforms.Closing, true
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
	if err = l.ch.audit(ctx); err == nil || errors.Is(err, errCannotAudit) {
		f.sinceRetry++
		err = f.apply(ctx, l.ch)
	}
	if loss := l.ch.loss(err); loss != nil {
		return false, loss
	}
	if ctx.Err() == nil { // else nobody may be left to hear of a lapse
		f.note(l.ch)
		if lapse := f.endLapses(); lapse != nil {
			return false, lapse
		}
	}
	if err != nil {
		// A failure would end the link, and trouble with REST is no reason for that.
		return false, errors.New(err.Error())
	}
	added, f.grew = f.grew, false
	return added, nil
}

// lastAudit ends the link if it has stopped delivering since the last Tend. Its
// successor would otherwise mend that loss without anyone hearing of it.
func (l *link) lastAudit(ctx context.Context) {
	if time.Since(l.ch.verified) < auditFresh {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, auditTimeout)
	defer cancel()
	if loss := l.ch.loss(l.ch.audit(ctx)); loss != nil {
		l.loss.Store(loss)
		l.Close()
	}
}
