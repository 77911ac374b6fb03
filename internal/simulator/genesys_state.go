package simulator

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/holdline/holdline/internal/simulator/centre"
)

const (
	maxPageSize   = 100
	maxBulkIDs    = 50
	maxPredicates = 100
)

type page[T any] struct {
	Entities   []T    `json:"entities"`
	PageSize   int    `json:"pageSize"`
	PageNumber int    `json:"pageNumber"`
	Total      int    `json:"total"`
	PageCount  int    `json:"pageCount"`
	NextURI    string `json:"nextUri,omitempty"`
}

// pageOf answers with the page that a call asks for. Too large a size is lowered without a word.
func pageOf[In, Out any](c call, all []In, convert func(In) Out) reply {
	query := c.URL.Query()
	size, err1 := strconv.Atoi(cmp.Or(query.Get("pageSize"), "25"))
	number, err2 := strconv.Atoi(cmp.Or(query.Get("pageNumber"), "1"))
	if err1 != nil || err2 != nil || size < 1 || number < 1 {
		return badRequest("pageSize and pageNumber must be positive numbers.")
	}
	size = min(size, maxPageSize)
	p := page[Out]{PageSize: size, PageNumber: number, Total: len(all), PageCount: (len(all) + size - 1) / size}
	rest := all[min(min(number-1, p.PageCount)*size, len(all)):]
	p.Entities = mapped(rest[:min(size, len(rest))], convert)
	if number < p.PageCount {
		query.Set("pageNumber", strconv.Itoa(number+1))
		p.NextURI = c.URL.Path + "?" + query.Encode()
	}
	return ok(p)
}

// list reads a parameter that may be repeated, joined by commas, or both.
func list(values []string) []string {
	return strings.FieldsFunc(strings.Join(values, ","), func(r rune) bool { return r == ',' })
}

// entity is a user or a queue in a listing.
type entity struct {
	ID            string         `json:"id"`
	Name          string         `json:"name"`
	State         string         `json:"state,omitempty"`
	Presence      *presence      `json:"presence,omitempty"`
	RoutingStatus *routingStatus `json:"routingStatus,omitempty"`
	SelfURI       string         `json:"selfUri"`
}

func (s *Simulator) listUsers(c call) reply {
	expand, ids := list(c.URL.Query()["expand"]), list(c.URL.Query()["id"])
	agents := s.centre.Agents
	if len(ids) > 0 {
		agents = slices.DeleteFunc(mapped(ids, s.centre.Agent), func(a *centre.Agent) bool { return a == nil })
	}
	return pageOf(c, agents, func(a *centre.Agent) entity {
		user := entity{ID: a.ID, Name: fmt.Sprint("Agent ", a.Number), State: "active", SelfURI: "/api/v2/users/" + a.ID}
		if s.switches.MissingExpansions && a.Number%3 == 0 {
			return user
		}
		if slices.Contains(expand, "presence") {
			user.Presence = new(restPresence(a))
		}
		if slices.Contains(expand, "routingStatus") {
			user.RoutingStatus = new(routingOf(a))
		}
		return user
	})
}

func (s *Simulator) listQueues(c call) reply {
	queues := slices.SortedFunc(slices.Values(s.centre.Queues), func(a, b *centre.Queue) int { return strings.Compare(a.Name, b.Name) })
	return pageOf(c, queues, func(q *centre.Queue) entity {
		return entity{ID: q.ID, Name: q.Name, SelfURI: "/api/v2/routing/queues/" + q.ID}
	})
}

func (s *Simulator) getPresence(c call) reply {
	a := s.centre.Agent(c.PathValue("id"))
	if a == nil {
		return notFound()
	}
	return ok(restPresence(a))
}

func (s *Simulator) getPresences(c call) reply {
	ids := list(c.URL.Query()["id"])
	if len(ids) == 0 || len(ids) > maxBulkIDs {
		return badRequest("Give between 1 and 50 ids.")
	}
	found := []presence{}
	for _, id := range ids {
		if a := s.centre.Agent(id); a != nil {
			p := restPresence(a)
			p.UserID = id
			found = append(found, p)
		}
	}
	return ok(found)
}

func (s *Simulator) getRoutingStatus(c call) reply {
	a := s.centre.Agent(c.PathValue("id"))
	if a == nil {
		return notFound()
	}
	status := routingOf(a)
	status.UserID = a.ID
	return ok(status)
}

func (s *Simulator) getConversation(c call) reply {
	found := s.centre.Call(c.PathValue("id"))
	if found == nil {
		return notFound()
	}
	return ok(conversationOf(found, true))
}

// filter is an analytics filter, of which only queue ids are understood.
type filter struct {
	Type       string
	Clauses    []filter
	Predicates []struct{ Dimension, Value string }
}

func (f filter) queueIDs() (ids []string) {
	for _, p := range f.Predicates {
		if p.Dimension == "queueId" {
			ids = append(ids, p.Value)
		}
	}
	if f.Type != "or" && (f.Type != "and" || len(ids) > 1) {
		return nil
	}
	for _, clause := range f.Clauses {
		ids = append(ids, clause.queueIDs()...)
	}
	return ids
}

// results answers an analytics query with what each of its queues yields.
func results[T any](s *Simulator, f filter, yield func(*centre.Queue) []T) reply {
	ids := f.queueIDs()
	if len(ids) == 0 || len(ids) > maxPredicates {
		return badRequest(`The filter needs the type "or" and between 1 and 100 queueId predicates.`)
	}
	var answer struct {
		Results []T `json:"results,omitempty"`
	}
	for _, id := range ids {
		if q := s.centre.Queue(id); q != nil {
			answer.Results = append(answer.Results, yield(q)...)
		}
	}
	return ok(answer)
}

func (s *Simulator) queryObservations(c call) reply {
	var query struct {
		Filter  filter
		Metrics []string
	}
	if refusal, decoded := c.decode(&query); !decoded {
		return refusal
	}
	known := []string{"oWaiting", "oInteracting", "oAlerting", "oLongestWaiting", "oLongestInteracting", "oActiveUsers",
		"oMemberUsers", "oOnQueueUsers", "oOffQueueUsers", "oUserPresences", "oUserRoutingStatuses"}
	if len(query.Metrics) == 0 || slices.ContainsFunc(query.Metrics, func(m string) bool { return !slices.Contains(known, m) }) {
		return badRequest("metrics must be some of " + strings.Join(known, ", "))
	}
	return results(s, query.Filter, func(q *centre.Queue) (groups []grouped[metric]) {
		for _, g := range observationGroups(q) {
			g.Data = slices.DeleteFunc(g.Data, func(m metric) bool { return !slices.Contains(query.Metrics, m.Metric) })
			if len(g.Data) > 0 {
				groups = append(groups, g)
			}
		}
		return groups
	})
}

// observationGroups has the counts of calls under their media type, and those of users under none.
func observationGroups(q *centre.Queue) []grouped[metric] {
	byStatus := map[string]int{}
	for _, a := range q.Agents {
		byStatus[a.Routing]++
	}
	users := []metric{count("oMemberUsers", len(q.Agents)), count("oActiveUsers", len(q.Agents)), count("oOffQueueUsers", byStatus[centre.OffQueue])}
	for _, status := range []string{centre.Idle, centre.Interacting, centre.NotResponding} {
		if m := count("oOnQueueUsers", byStatus[status]); m.Stats.Count > 0 {
			m.Qualifier = status
			users = append(users, m)
		}
	}
	return []grouped[metric]{
		{group{QueueID: q.ID}, users},
		{group{q.ID, "voice"}, []metric{count("oWaiting", len(q.Waiting)), count("oInteracting", q.Interacting)}},
	}
}

type activity struct {
	Group     group            `json:"group"`
	Data      []activityCount  `json:"data"`
	Truncated bool             `json:"truncated"`
	Entities  []activityEntity `json:"entities,omitempty"`
}

type activityCount struct {
	Metric string `json:"metric"`
	Count  int    `json:"count"`
}

type activityEntity struct {
	ActivityDate   string `json:"activityDate"`
	Metric         string `json:"metric"`
	ConversationID string `json:"conversationId"`
	QueueID        string `json:"queueId"`
	MediaType      string `json:"mediaType"`
}

func (s *Simulator) queryActivity(c call) reply {
	var query struct {
		Filter  filter
		GroupBy []string
		Metrics []struct {
			Metric  string
			Details bool
		}
	}
	if refusal, decoded := c.decode(&query); !decoded {
		return refusal
	}
	if len(query.Metrics) == 0 || query.Metrics[0].Metric == "" || !slices.Contains(query.GroupBy, "queueId") {
		return badRequest("The query needs metrics, each with a metric, and groupBy queueId.")
	}
	type bucket struct {
		queue  *centre.Queue
		metric string
	}
	calls := map[bucket][]*centre.Call{}
	for _, active := range s.centre.Active {
		b := bucket{active.Queue, "oInteracting"}
		if active.State == centre.Waiting {
			b.metric = "oWaiting"
		}
		calls[b] = append(calls[b], active)
	}
	return results(s, query.Filter, func(q *centre.Queue) []activity {
		a := activity{Group: group{QueueID: q.ID}}
		for _, m := range query.Metrics {
			found := calls[bucket{q, m.Metric}]
			a.Data = append(a.Data, activityCount{m.Metric, len(found)})
			if m.Details {
				a.Entities = append(a.Entities, mapped(found, func(c *centre.Call) activityEntity {
					return activityEntity{isoTime(c.Updated), m.Metric, c.ID, q.ID, "voice"}
				})...)
			}
		}
		if limit := s.switches.ActivityCap; limit > 0 && len(a.Entities) > limit {
			a.Entities, a.Truncated = a.Entities[:limit], true
		}
		return []activity{a}
	})
}
