package truth_test

import (
	"slices"
	"testing"

	"go.uber.org/goleak"

	"github.com/holdline/holdline/internal/simulator/truth"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestDiffNamesWhatIsMissingWrongOrNotEnded(t *testing.T) {
	view := truth.State{"nice.agentStatus.1": "Available", "nice.agentStatus.gone": "LoggedOut", "nice.interactionEvents.7": "Active"}
	got := view.Diff(truth.State{"nice.agentStatus.1": "Unavailable", "nice.agentStatus.2": "Available"})
	want := []string{
		"nice.agentStatus.1: got Available, want Unavailable",
		"nice.agentStatus.2: missing, want Available",
		"nice.interactionEvents.7: got Active, want it ended",
	}
	if !slices.Equal(got, want) {
		t.Fatalf("got %q, want %q", got, want)
	}
}

func TestCallsLeaveTheStateWhenTheyEnd(t *testing.T) {
	const queue = "v2.routing.queues.q.conversations"
	view := truth.State{}
	for _, step := range []struct {
		topic, data string
		ended       bool
		calls       int
	}{
		{"nice.interactionEvents.7", `{"state":"Active"}`, false, 1},
		{queue, `{"eventBody":{"id":"a","participants":[{"calls":[{"state":"connected"}]}]}}`, false, 2},
		{queue, `{"eventBody":{"id":"b","participants":[{"calls":[{"state":"connected"}]}]}}`, false, 3},
		{"client.notes", `not even JSON`, false, 3},
		{queue, `{"eventBody":{"id":"a","participants":[{"calls":[{"state":"terminated"}]}]}}`, false, 2},
		{queue, `{"eventBody":{"id":"b"}}`, true, 1},
		{"nice.interactionEvents.7", `{"state":"Active"}`, true, 0},
	} {
		if err := view.Apply(step.topic, []byte(step.data), step.ended); err != nil || len(view) != step.calls {
			t.Fatalf("after %+v: %v, %v", step, view, err)
		}
	}
}

func TestRESTShapesAreNotTakenForEvents(t *testing.T) {
	for topic, data := range map[string]string{
		"v2.users.u.routingStatus":           `{"eventBody":{"status":"IDLE"}}`,
		"v2.analytics.queues.q.observations": `{"eventBody":{"group":{"queueId":"q","mediaType":"voice"},"data":[{"metric":"oWaiting"}]}}`,
		"nice.queueMetrics.1":                `{"skillActivity":[]}`,
	} {
		if err := (truth.State{}).Apply(topic, []byte(data), false); err == nil {
			t.Errorf("%s took %s", topic, data)
		}
	}
}
