package rows

import (
	"encoding/json"
	"strings"
	"time"

	"github.com/holdline/holdline/internal/clock"
	"github.com/holdline/holdline/internal/directory"
	"github.com/holdline/holdline/internal/jsonscan"
	"github.com/holdline/holdline/internal/topickind"
	"github.com/holdline/holdline/platforms"
)

// sameChange is how soon after a presence a routing status counts as following from it.
const sameChange = time.Second

// report is a presence or a routing status.
type report struct {
	word       string // as events spell it
	definition string // of a presence
	at         time.Time
	// order tells which of two reports was stored later. It is zero for none.
	order int
}

// genesysAgent keeps what each of a user's topics last said, as current state does.
type genesysAgent struct {
	presence, routing                 report
	activityPresence, activityRouting report
	events                            int
	// times has the platform's time of each topic's event.
	times [topickind.Activity + 1]time.Time

	name directory.Name
	// label belongs to the presence definition labelled.
	label    directory.Name
	labelled string
}

func (a *genesysAgent) take(e platforms.Event) bool {
	var body jsonscan.Value
	kind, order := topickind.Of(e.Topic), 0
	if e.Ended {
		a.times[kind.Source] = time.Time{}
	} else {
		body = topickind.BodyOfValid(e.Data)
		at, replaces := kind.Replaces(body, e.Snapshot, a.times[kind.Source])
		if !replaces {
			return false
		}
		a.events++
		a.times[kind.Source], order = at, a.events
	}
	switch kind.Source {
	case topickind.Presence:
		a.presence = presenceOf(body, order)
	case topickind.RoutingStatus:
		a.routing = routingOf(body, order)
	default:
		a.activityPresence, a.activityRouting = presenceOf(body.Get("presence"), order), routingOf(body, order)
	}
	// A deleted user's topics end one by one, and the steps between are no state.
	return !e.Ended || a.gone()
}

func presenceOf(v jsonscan.Value, order int) report {
	definition := v.Get("presenceDefinition")
	return report{
		word: wordOf(definition.Get("systemPresence")), definition: strings.ToLower(directory.Shorten(text(definition.Get("id")))),
		at: topickind.ParseTime(text(v.Get("modifiedDate"))), order: order,
	}
}

func routingOf(body jsonscan.Value, order int) report {
	v := body.Get("routingStatus")
	return report{word: wordOf(v.Get("status")), at: topickind.ParseTime(text(v.Get("startTime"))), order: order}
}

func wordOf(v jsonscan.Value) string {
	return strings.ToUpper(strings.ReplaceAll(directory.Shorten(text(v)), " ", "_"))
}

// current chooses between a topic of its own and the activity topic. The two are not
// in order with each other, so the platform's times decide where there are any.
func current(own, activity report) report {
	switch {
	case activity.word == "":
		return own
	case own.word == "":
		return activity
	case own.at.IsZero() || activity.at.IsZero() || own.at.Equal(activity.at):
		if own.order > activity.order {
			return own
		}
	case own.at.After(activity.at):
		return own
	}
	return activity
}

func (a *genesysAgent) gone() bool {
	return a.presence.order == 0 && a.routing.order == 0 && a.activityPresence.order == 0
}

func (a *genesysAgent) state() (state string, since time.Time) {
	presence, routing := current(a.presence, a.activityPresence), current(a.routing, a.activityRouting)
	switch {
	case routing.word == "INTERACTING", routing.word == "COMMUNICATING":
		return busy, routing.at
	case presence.word == "OFFLINE":
		return offline, presence.at
	case routing.word == "NOT_RESPONDING":
		return notReady, routing.at
	case presence.word == "ON_QUEUE" && routing.word == "IDLE":
		return ready, clock.Later(presence.at, routing.at)
	case presence.word == "ON_QUEUE", presence.word == "":
		return unknown, clock.Later(presence.at, routing.at)
	case !presence.at.IsZero() && routing.at.Sub(presence.at) > sameChange:
		return notReady, routing.at // A call has outlasted the change of presence, or has come since.
	}
	return notReady, presence.at
}

func (a *genesysAgent) inherit(data []byte, at time.Time) {
	var stored agentRow
	if json.Unmarshal(data, &stored) != nil {
		return
	}
	a.name = directory.Name{Text: textOf(stored.Name), At: at}
	// A leader that derives no rows may have stored another presence since.
	if state, since := a.state(); stored.State == state && textOf(stored.Since) == textOf(timeOrNull(since)) {
		a.label, a.labelled = directory.Name{Text: textOf(stored.Detail), At: at}, current(a.presence, a.activityPresence).definition
	}
}

func (a *genesysAgent) row(id string, names Directory) []byte {
	if a.gone() {
		return nil
	}
	if definition := current(a.presence, a.activityPresence).definition; definition != a.labelled {
		a.label, a.labelled = directory.Name{}, definition
	}
	a.name, a.label = newer(a.name, names.Name(directory.User, id)), newer(a.label, names.Name(directory.Presence, a.labelled))
	state, since := a.state()
	return agentRow{ID: id, Name: textOrNull(a.name.Text), State: state, Detail: textOrNull(a.label.Text), Since: timeOrNull(since)}.encode()
}
