package genesys

import (
	"context"
	"encoding/json"
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/holdline/holdline/platforms"
	"github.com/holdline/holdline/platforms/internal/fault"
	"github.com/holdline/holdline/platforms/internal/rest"
)

const (
	queuesPerQuery = 100
	// maxConversations bounds the conversations read in one Reread, a call each.
	maxConversations = 1000
)

var observedMetrics = []string{
	"oWaiting", "oInteracting", "oOnQueueUsers", "oOffQueueUsers",
	"oActiveUsers", "oMemberUsers", "oUserPresences", "oUserRoutingStatuses",
}

type queueFilter struct {
	Type       string      `json:"type"`
	Predicates []predicate `json:"predicates"`
}

type predicate struct {
	Dimension string `json:"dimension"`
	Value     string `json:"value"`
}

func filterFor(queues []string) queueFilter {
	f := queueFilter{Type: "or"}
	for _, id := range queues {
		f.Predicates = append(f.Predicates, predicate{"queueId", id})
	}
	return f
}

func observationQuery(queues []string) rest.Request {
	return rest.Request{
		What: "query queue observations", Method: http.MethodPost, Path: "/analytics/queues/observations/query",
		Body: struct {
			Filter  queueFilter `json:"filter"`
			Metrics []string    `json:"metrics"`
		}{filterFor(queues), observedMetrics},
	}
}

func activityQuery(queues []string) rest.Request {
	type metric struct {
		Metric  string `json:"metric"`
		Details bool   `json:"details"`
	}
	return rest.Request{
		What: "query active conversations", Method: http.MethodPost, Path: "/analytics/conversations/activity/query",
		Body: struct {
			Filter  queueFilter `json:"filter"`
			Metrics []metric    `json:"metrics"`
			GroupBy []string    `json:"groupBy"`
		}{filterFor(queues), []metric{{"oWaiting", true}, {"oInteracting", true}}, []string{"queueId"}},
	}
}

func (r *rereading) queueBatches(shape string) [][]string {
	return slices.Collect(slices.Chunk(r.ids(shape), queuesPerQuery))
}

// observations emits each queue's figures by media type. Events hold them one
// level deeper than REST, under the current half hour.
func (r *rereading) observations(ctx context.Context) error {
	type interval struct {
		Interval string            `json:"interval"`
		Metrics  []json.RawMessage `json:"metrics"`
	}
	return each(r, r.queueBatches(observationsShape), func(queues []string) error {
		var answer struct {
			Results []struct {
				Group map[string]string
				Data  []json.RawMessage
			}
		}
		if err := r.p.rest.JSON(ctx, r.p.paced(background, observationQuery(queues)), &answer); err != nil {
			return err
		}
		const layout, length = "2006-01-02T15:04:05.000Z", 30 * time.Minute
		start := time.Now().UTC().Truncate(length)
		now := start.Format(layout) + "/" + start.Add(length).Format(layout)
		for _, result := range answer.Results {
			r.state(observationsShape, result.Group["queueId"], struct {
				Group map[string]string `json:"group"`
				Data  []interval        `json:"data"`
			}{result.Group, []interval{{now, append([]json.RawMessage{}, result.Data...)}}})
		}
		return nil
	})
}

// conversation is what one Reread has to do about one conversation.
type conversation struct {
	id     string
	queues []string          // where it is active
	known  []platforms.Event // what is stored of it
	// absent holds the keys of the known topics whose queue's complete listing lacks it.
	absent map[string]bool
	read   bool
}

// conversations emits the active conversations, and the end of stored ones that
// are over. Those that cannot be read are judged by the listing alone.
func (r *rereading) conversations(ctx context.Context) error {
	found := map[string]*conversation{}
	about := func(id string) *conversation {
		if found[id] == nil {
			found[id] = &conversation{id: id, absent: map[string]bool{}}
		}
		return found[id]
	}
	complete, err := r.listActive(ctx, func(queue, id string) {
		if c := about(id); !slices.Contains(c.queues, queue) {
			c.queues = append(c.queues, queue)
		}
	})
	if err != nil {
		return err
	}
	for _, e := range r.known {
		if t, ok := r.topics[strings.ToLower(e.Topic)]; ok && isConversations(e.Topic) && idShape.MatchString(e.Entity) {
			c, id := about(e.Entity), strings.ToLower(t.id)
			c.known = append(c.known, e)
			c.absent[t.key] = t.subject == queues && complete[id] && !slices.Contains(c.queues, id)
		}
	}
	// Active ones first: for the others the listing is a good second best.
	all := slices.SortedFunc(maps.Values(found), func(a, b *conversation) int { return len(b.queues) - len(a.queues) })
	if len(all) > maxConversations {
		r.p.log.Warn("too many conversations to re-read; the rest are updated by their next event", "conversations", len(all), "limit", maxConversations)
	}
	err = each(r, all[:min(len(all), maxConversations)], func(c *conversation) error { return r.conversation(ctx, c) })
	if err != nil {
		return err
	}
	for _, c := range all {
		for _, e := range c.known {
			if !c.read && c.absent[strings.ToLower(e.Topic)] {
				r.end(e)
			}
		}
	}
	return nil
}

// listActive visits the waiting and interacting conversations, and returns the
// queues for which it has seen all of them. Queue ids are in lower case.
func (r *rereading) listActive(ctx context.Context, visit func(queue, id string)) (complete map[string]bool, err error) {
	complete = map[string]bool{}
	return complete, each(r, r.queueBatches(conversationsShape), func(queues []string) error {
		var answer struct {
			Results []struct {
				Group     struct{ QueueID string }
				Truncated bool
				Entities  []struct{ ConversationID string }
			}
		}
		if err := r.p.rest.JSON(ctx, r.p.paced(background, activityQuery(queues)), &answer); err != nil {
			return err
		}
		for _, queue := range queues {
			complete[strings.ToLower(queue)] = true
		}
		for _, result := range answer.Results {
			queue := strings.ToLower(result.Group.QueueID)
			if result.Truncated {
				delete(complete, queue)
			}
			for _, e := range result.Entities {
				if idShape.MatchString(e.ConversationID) {
					visit(queue, e.ConversationID)
				}
			}
		}
		return nil
	})
}

func (r *rereading) conversation(ctx context.Context, c *conversation) error {
	var members map[string]json.RawMessage
	err := r.get(ctx, "read a conversation", "/conversations/"+c.id, &members)
	gone := fault.StatusOf(err).Status == http.StatusNotFound
	if err != nil && !gone {
		return err
	}
	if !gone && string(value(members["id"]).text()) != c.id {
		return fault.New(platforms.Unreachable, "read a conversation: the answer is not that conversation")
	}
	// Events have no link to themselves, and spell this state in lower case.
	delete(members, "selfUri")
	if state := value(members["recordingState"]).text(); idShape.Match(state) {
		members["recordingState"] = []byte(`"` + strings.ToLower(string(state)) + `"`)
	}
	c.read = true
	for _, e := range c.known {
		switch t := parseTopic(e.Topic); {
		// The per-media topics have shapes of their own, so only their end can be told.
		case gone || !strings.HasSuffix(t.key, ".conversations"):
			if gone || allLeft(value(members["participants"])) {
				r.end(e)
			}
		case t.subject != queues || !slices.Contains(c.queues, strings.ToLower(t.id)):
			r.frame(e.Topic, members)
		}
	}
	if !gone {
		for _, queue := range c.queues {
			r.state(conversationsShape, queue, members)
		}
	}
	return nil
}
