package simulator

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/holdline/holdline/internal/simulator/centre"
)

type presence struct {
	UserID     string `json:"userId,omitempty"`
	Source     string `json:"source"`
	Definition struct {
		ID             string `json:"id"`
		SystemPresence string `json:"systemPresence"`
	} `json:"presenceDefinition"`
	Primary      bool   `json:"primary,omitempty"`
	ModifiedDate string `json:"modifiedDate,omitempty"`
}

func presenceOf(a *centre.Agent) presence {
	p := presence{Source: "PURECLOUD", ModifiedDate: isoTime(a.PresenceAt)}
	p.Definition.ID = uuid(0x6a3af858942f0000 + uint64(slices.Index(centre.Presences, a.Presence)))
	p.Definition.SystemPresence = a.Presence
	return p
}

// restPresence spells ON_QUEUE as REST does: On Queue.
func restPresence(a *centre.Agent) presence {
	p := presenceOf(a)
	words := mapped(strings.Split(a.Presence, "_"), func(word string) string { return word[:1] + strings.ToLower(word[1:]) })
	p.Definition.SystemPresence, p.Primary = strings.Join(words, " "), true
	return p
}

func (s *Simulator) presenceEvent(a *centre.Agent) event {
	return event{topic: PresenceTopic(a.ID), body: func() []byte {
		p := presenceOf(a)
		if s.switches.NoPresenceDate {
			p.ModifiedDate = ""
		}
		return encode(p)
	}}
}

type routingStatus struct {
	UserID    string `json:"userId,omitempty"`
	Status    string `json:"status"`
	StartTime string `json:"startTime"`
}

func routingOf(a *centre.Agent) routingStatus {
	return routingStatus{Status: a.Routing, StartTime: isoTime(a.RoutingAt)}
}

func routingEvent(a *centre.Agent) event {
	return event{topic: RoutingStatusTopic(a.ID), body: func() []byte {
		return encode(struct {
			RoutingStatus routingStatus `json:"routingStatus"`
		}{routingOf(a)})
	}}
}

type group struct {
	QueueID   string `json:"queueId"`
	MediaType string `json:"mediaType,omitempty"`
}

type metric struct {
	Metric    string `json:"metric"`
	Qualifier string `json:"qualifier,omitempty"`
	Stats     struct {
		Count int `json:"count"`
	} `json:"stats"`
}

func count(name string, n int) metric {
	m := metric{Metric: name}
	m.Stats.Count = n
	return m
}

type interval struct {
	Interval string   `json:"interval"`
	Metrics  []metric `json:"metrics"`
}

// grouped is a queue's data: intervals in an event, bare metrics in REST.
type grouped[T any] struct {
	Group group `json:"group"`
	Data  []T   `json:"data"`
}

func observationOf(q *centre.Queue) grouped[interval] {
	const length = 30 * time.Minute
	start := time.Now().Truncate(length)
	return grouped[interval]{group{q.ID, "voice"}, []interval{{
		Interval: isoTime(start) + "/" + isoTime(start.Add(length)),
		Metrics:  []metric{count("oWaiting", len(q.Waiting)), count("oInteracting", q.Interacting), count("nOffered", q.Offered)},
	}}}
}

type conversation struct {
	ID             string        `json:"id"`
	StartTime      string        `json:"startTime,omitempty"`
	EndTime        string        `json:"endTime,omitempty"`
	RecordingState string        `json:"recordingState"`
	Participants   []participant `json:"participants"`
	SelfURI        string        `json:"selfUri,omitempty"`
}

type participant struct {
	ID             string            `json:"id"`
	Purpose        string            `json:"purpose"`
	Address        string            `json:"address,omitempty"`
	UserID         string            `json:"userId,omitempty"`
	QueueID        string            `json:"queueId"`
	ConnectedTime  string            `json:"connectedTime,omitempty"`
	EndTime        string            `json:"endTime,omitempty"`
	WrapupRequired bool              `json:"wrapupRequired"`
	Attributes     map[string]string `json:"attributes,omitempty"`
	Calls          []leg             `json:"calls"`
}

type leg struct {
	ID        string `json:"id"`
	State     string `json:"state"`
	Direction string `json:"direction"`
	Held      bool   `json:"held"`
}

// callStages names each state by what the agent's leg shows.
var callStages = [...]string{centre.Waiting: "waiting", centre.Ringing: "alerting", centre.Talking: "connected", centre.Ended: "terminated"}

// callerNumber is in the range kept for fiction.
func callerNumber(c *centre.Call) string { return fmt.Sprintf("+155555501%02d", c.Number%100) }

// conversationOf is the whole call, as an event or as REST shows it.
func conversationOf(c *centre.Call, rest bool) conversation {
	var ended time.Time
	if c.State == centre.Ended {
		ended = c.Updated
	}
	out := conversation{ID: c.ID, RecordingState: "active"}
	join := func(p participant, state string, connected, left time.Time) {
		if !left.IsZero() {
			state = "terminated"
		}
		n := uint64(c.Number)<<8 + uint64(len(out.Participants))
		p.ID, p.QueueID, p.ConnectedTime, p.EndTime = uuid(n), c.Queue.ID, isoTime(connected), isoTime(left)
		p.Calls = []leg{{ID: uuid(^n), State: state, Direction: "inbound"}}
		out.Participants = append(out.Participants, p)
	}
	join(participant{Purpose: "customer", Address: "tel:" + callerNumber(c), Attributes: map[string]string{"tier": "gold"}}, "connected", c.Started, ended)
	if c.Answered.IsZero() {
		join(participant{Purpose: "acd"}, "connected", c.Started, ended)
	} else {
		join(participant{Purpose: "acd"}, "connected", c.Started, c.Answered)
	}
	if c.Agent != nil {
		join(participant{Purpose: "agent", UserID: c.Agent.ID}, callStages[c.State], c.Answered, ended)
	}
	if rest {
		out.StartTime, out.EndTime, out.RecordingState, out.SelfURI = isoTime(c.Started), isoTime(ended), "ACTIVE", "/api/v2/conversations/"+c.ID
	}
	return out
}
