package genesys

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"strings"

	"github.com/holdline/holdline/internal/wire"
	"github.com/holdline/holdline/platforms"
	"github.com/holdline/holdline/platforms/internal/fault"
	"github.com/holdline/holdline/platforms/internal/rest"
)

// rereading is one call of Reread.
type rereading struct {
	p      *Platform
	topics map[string]topic // planned and not refused, by key
	shapes map[string][]topic
	known  []platforms.Event
	emit   func(platforms.Event)
}

// Reread emits the state of the presence, routing status, queue observation and
// queue conversation topics; others have no REST counterpart. A call that the
// platform forbids is logged and skipped, since trying again would not help.
// After a Reread that failed, the next emits only what differs from known.
func (p *Platform) Reread(ctx context.Context, known []platforms.Event, emit func(platforms.Event)) error {
	if p.rereadFailed.Load() {
		emit = onlyNews(known, emit)
	}
	r := rereading{p: p, known: known, emit: emit, topics: map[string]topic{}, shapes: map[string][]topic{}}
	planned := map[string]bool{}
	p.mu.Lock()
	whole := p.whole
	for _, f := range p.feeds {
		all, permitted := f.plan()
		for _, t := range all {
			planned[t.key] = true
		}
		for _, t := range permitted {
			r.topics[t.key], r.shapes[t.shape] = t, append(r.shapes[t.shape], t)
		}
	}
	p.mu.Unlock()

	for _, e := range known {
		key := strings.ToLower(e.Topic)
		if whole && !planned[key] && strings.HasPrefix(key, "v2.") {
			r.end(e) // its user or queue is gone, or the topic is no longer wanted
		}
	}
	var errs []error
	// The cheap kinds come first, those that take a call for each thing last.
	for _, kind := range []func(context.Context) error{r.observations, r.users, r.conversations} {
		err := kind(ctx)
		if errs = append(errs, err); ctx.Err() != nil || fault.Reason(err) == platforms.Throttled {
			break
		}
	}
	err := errors.Join(errs...)
	p.rereadFailed.Store(err != nil)
	return err
}

// onlyNews keeps from emit whatever would leave known as it is.
func onlyNews(known []platforms.Event, emit func(platforms.Event)) func(platforms.Event) {
	stored := make(map[[2]string][]byte, len(known))
	for _, e := range known {
		stored[[2]string{e.Topic, e.Entity}] = e.Data
	}
	return func(e platforms.Event) {
		data, ok := stored[[2]string{e.Topic, e.Entity}]
		if e.Ended && ok || !e.Ended && !bytes.Equal(data, e.Data) {
			emit(e)
		}
	}
}

func (r *rereading) get(ctx context.Context, what, path string, out any) error {
	return r.p.rest.JSON(ctx, r.p.paced(background, rest.Request{What: what, Path: path}), out)
}

// hopeless reports whether the platform would refuse the same call again.
func hopeless(err error) bool { return declined(err) || unsupported(err) }

// unsupported reports whether the platform does not offer a call at all.
func unsupported(err error) bool {
	status := fault.StatusOf(err).Status
	return status == http.StatusMethodNotAllowed || status == http.StatusNotImplemented
}

// declined reports whether a call was refused for what it asked.
func declined(err error) bool {
	switch fault.StatusOf(err).Status {
	case http.StatusBadRequest, http.StatusForbidden, http.StatusNotFound:
		return fault.Reason(err) != platforms.LoginFailed
	}
	return false
}

// tolerate logs a hopeless call and returns any other error.
func (r *rereading) tolerate(err error) error {
	if hopeless(err) {
		r.p.log.Warn("Genesys refused to give some current state; live events are not affected", "error", err)
		return nil
	}
	return err
}

// maxRefusals is how many calls about single things may be forbidden before one
// has succeeded. By then it is the permission that is missing.
const maxRefusals = 5

// each calls read for every item, going on past those that are refused or gone.
func each[T any](r *rereading, items []T, read func(T) error) error {
	var refused error
	refusals, worked := 0, false
	for _, item := range items {
		switch err := read(item); {
		case err == nil:
			worked = true
		case !hopeless(err):
			return err
		case fault.StatusOf(err).Status != http.StatusNotFound:
			refused = err
			if refusals++; refusals == maxRefusals && !worked {
				return r.tolerate(refused)
			}
		}
	}
	return r.tolerate(refused)
}

// state emits body as an event of the shape's topic for id, if that is wanted.
func (r *rereading) state(shape, id string, body any) {
	if t, ok := r.topics[strings.ToLower(strings.Replace(shape, "*", id, 1))]; ok {
		r.frame(t.name, body)
	}
}

func (r *rereading) frame(topic string, body any) {
	encoded, err := json.Marshal(body)
	if err != nil {
		return
	}
	data, err := json.Marshal(struct {
		TopicName string          `json:"topicName"`
		Version   string          `json:"version"`
		EventBody json.RawMessage `json:"eventBody"`
		Metadata  struct{}        `json:"metadata"`
	}{TopicName: topic, Version: "2", EventBody: encoded})
	if err != nil || len(data) > platforms.MaxFrame || wire.CheckJSON(data) != nil {
		r.p.log.Warn("skipped current state that is too large or not valid", "topic", topic)
		return
	}
	e := platforms.Event{Topic: topic, Data: data, Snapshot: true}
	e.Entity, e.Ended = entityOf(topic, encoded)
	r.emit(e)
}

// end takes a stored event out of current state, repeating its last data.
func (r *rereading) end(e platforms.Event) {
	r.emit(platforms.Event{Topic: e.Topic, Entity: e.Entity, Data: e.Data, Snapshot: true, Ended: true})
}

// ids returns the users or queues of a shape's topics.
func (r *rereading) ids(shape string) []string {
	var ids []string
	for _, t := range r.shapes[shape] {
		if idShape.MatchString(t.id) {
			ids = append(ids, t.id)
		}
	}
	return ids
}
