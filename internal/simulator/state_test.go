package simulator_test

import (
	"encoding/json"
	"fmt"
	"maps"
	"strings"
	"testing"

	"github.com/holdline/holdline/internal/simulator"
	"github.com/holdline/holdline/internal/simulator/truth"
)

func agree(t *testing.T, view, want truth.State) {
	t.Helper()
	if diff := view.Diff(want); len(diff) > 0 || len(want) == 0 {
		t.Fatalf("of %d keys, these differ:\n%s", len(want), strings.Join(diff, "\n"))
	}
}

func TestEventsLeadFromOneTrueStateToTheNext(t *testing.T) {
	r := start(t, simulator.Options{})
	var topics []string
	for _, a := range r.Agents() {
		topics = append(topics, simulator.PresenceTopic(a.ID), simulator.RoutingStatusTopic(a.ID))
	}
	for _, q := range r.Queues() {
		topics = append(topics, simulator.ObservationsTopic(q.ID), simulator.ConversationsTopic(q.ID))
	}
	_, _, l := r.listen(topics...)
	view := r.Truth(simulator.Genesys)
	r.Step(500)
	check(t, r.Remove(r.Agents()[0].ID))
	check(t, r.Remove(r.Queues()[0].ID))
	r.Step(100)
	equal(t, "the old state differs", len(view.Diff(r.Truth(simulator.Genesys))) > 0, true)
	frames, record := l.drain(), r.Record(simulator.Genesys, 0)
	equal(t, "frames", len(frames), len(record))
	for i, frame := range frames {
		contains(t, frame, record[i].Topic, fmt.Sprintf(`"simSerial":%d,`, record[i].Serial))
		check(t, view.Apply(record[i].Topic, []byte(frame), false))
	}
	agree(t, view, r.Truth(simulator.Genesys))
	contains(t, strings.Join(frames, ""), "alerting", "terminated", "NOT_RESPONDING", "ON_QUEUE")
}

func TestASeedFixesWhatHappens(t *testing.T) {
	t.Parallel()
	after := func(seed uint64) truth.State {
		r := open(t, simulator.Options{Seed: seed})
		r.Step(200)
		return r.Truth()
	}
	equal(t, "same seed agrees", maps.Equal(after(7), after(7)), true)
	equal(t, "another seed agrees", maps.Equal(after(7), after(8)), false)
}

func TestRESTShowsTheTrueStateInItsOwnShapes(t *testing.T) {
	r := start(t, simulator.Options{Agents: 130})
	r.Step(400)
	token, view := r.login(), truth.State{}
	get := func(path string) string { return r.api(token, "GET", path, "").expect(200) }

	for next := "/api/v2/users?pageSize=500&expand=presence,routingStatus"; next != ""; {
		page := parse[struct {
			PageSize int
			NextURI  string
			Entities []struct {
				ID       string
				Presence struct {
					PresenceDefinition struct{ SystemPresence string }
				}
				RoutingStatus struct{ Status string }
			}
		}](t, get(next))
		equal(t, "page size", page.PageSize, 100)
		for _, user := range page.Entities {
			view[simulator.PresenceTopic(user.ID)] = strings.ToUpper(strings.ReplaceAll(user.Presence.PresenceDefinition.SystemPresence, " ", "_"))
			view[simulator.RoutingStatusTopic(user.ID)] = user.RoutingStatus.Status
		}
		next = page.NextURI
	}
	for _, q := range parse[struct{ Entities []struct{ ID string } }](t, get("/api/v2/routing/queues")).Entities {
		filter := `{"filter":{"type":"or","predicates":[{"dimension":"queueId","value":"` + q.ID + `"}]},`
		counts := parse[struct {
			Results []struct {
				Data []struct{ Stats struct{ Count int } }
			}
		}](t, r.api(token, "POST", "/api/v2/analytics/queues/observations/query", filter+`"metrics":["oWaiting","oInteracting"]}`).expect(200)).Results[0].Data
		view[simulator.ObservationsTopic(q.ID)] = truth.Counts(counts[0].Stats.Count, counts[1].Stats.Count)

		query := filter + `"groupBy":["queueId"],"metrics":[{"metric":"oWaiting","details":true},{"metric":"oInteracting","details":true}]}`
		for _, e := range parse[struct {
			Results []struct {
				Entities []struct{ ConversationID string }
			}
		}](t, r.api(token, "POST", "/api/v2/analytics/conversations/activity/query", query).expect(200)).Results[0].Entities {
			check(t, view.Apply(simulator.ConversationsTopic(q.ID), []byte(`{"eventBody":`+get("/api/v2/conversations/"+e.ConversationID)+"}"), false))
		}
	}
	agree(t, view, r.Truth(simulator.Genesys))
	agree(t, view, r.Truth().Only(truth.Conversations))
}

func TestSingleReadsFollowChanges(t *testing.T) {
	r := start(t, simulator.Options{Agents: simulator.Off})
	token, id := r.login(), r.AddAgents(1)[0].ID
	check(t, r.SetPresence(id, "ON_QUEUE"))
	r.api(token, "GET", "/api/v2/users/"+id+"/presences/purecloud", "").expect(200, `"On Queue"`)
	r.api(token, "GET", "/api/v2/users/"+id+"/routingstatus", "").expect(200, `{"userId":"`+id+`","status":"IDLE"`)
	const bulk = "/api/v2/users/presences/purecloud/bulk?id="
	equal(t, "found", len(parse[[]json.RawMessage](t, r.api(token, "GET", bulk+"gone,"+id, "").expect(200, id))), 1)
	r.api(token, "GET", bulk+strings.Repeat("x,", 51), "").expect(400)
	check(t, r.Remove(id))
	r.api(token, "GET", "/api/v2/users/"+id+"/routingstatus", "").expect(404)

	call, err := r.StartCall(r.AddQueues(1)[0].ID)
	check(t, err)
	check(t, r.Remove(call.ID))
	r.api(token, "GET", "/api/v2/conversations/"+call.ID, "").expect(200, "endTime", "terminated")
	r.api(token, "GET", "/api/v2/conversations", "").expect(200, `"entities":[]`)
}

func TestRESTCanLeaveThingsOut(t *testing.T) {
	r := start(t, simulator.Options{Agents: 3, Switches: simulator.Switches{MissingExpansions: true, ActivityCap: 1}})
	token, queue := r.login(), r.Queues()[0].ID
	equal(t, "expansions", strings.Count(r.api(token, "GET", "/api/v2/users?expand=presence", "").expect(200), `"presence"`), 2)
	for range 2 {
		r.do("POST", "/sim/queues/"+queue+"/calls", "").expect(200)
	}
	body := r.api(token, "POST", "/api/v2/analytics/conversations/activity/query", `{"groupBy":["queueId"],"metrics":[{"metric":"oWaiting","details":true}],
		"filter":{"type":"or","predicates":[{"dimension":"queueId","value":"`+queue+`"}]}}`).expect(200, `"truncated":true`, `"count":2`)
	equal(t, "conversations", strings.Count(body, "conversationId"), 1)
}

func BenchmarkStepOfALargeTenant(b *testing.B) {
	r := open(b, simulator.Options{Agents: 5000, Queues: 500})
	b.ResetTimer()
	r.Step(b.N)
}
