package simulator_test

import (
	"encoding/json"
	"strings"
	"testing"
	"time"

	"github.com/holdline/holdline/internal/simulator"
)

// burst runs in the background while the listener checks every serial number.
func (l *listener) burst(b simulator.Burst) {
	l.t.Helper()
	done := make(chan error, 1)
	go func() {
		_, err := l.Burst(l.ctx, b)
		done <- err
	}()
	for want := range uint64(b.Count) {
		_, frame, err := l.Read(l.ctx)
		if serial, _ := simulator.Serial(frame); err != nil || serial != want+1 || len(frame) != b.Size {
			l.t.Fatalf("got serial %d in %d bytes and %v, want serial %d in %d", serial, len(frame), err, want+1, b.Size)
		}
	}
	check(l.t, <-done)
}

func TestABurstLargerThanTheBacklogArrivesWholeBesideAStuckListener(t *testing.T) {
	r := start(t, simulator.Options{MaxBacklog: 16 << 20, Heartbeat: simulator.Off})
	r.listen() // and never read
	_, _, l := r.listen()
	l.burst(simulator.Burst{Count: 500, Size: 64_000, Topics: []string{someTopic}})
	equal(t, "cut off, open", [2]int{r.stats().SocketsCutOff, r.stats().SocketsOpen}, [2]int{1, 1})
}

func TestTheOnlyListenerIsCutOffOnceItIsStuck(t *testing.T) {
	r := start(t, simulator.Options{StuckAfter: 100 * time.Millisecond})
	r.listen()
	span, err := r.Burst(r.ctx, simulator.Burst{Count: 24, Size: 1 << 20, Topics: []string{someTopic}})
	check(t, err)
	equal(t, "span", span, simulator.Span{First: 1, Last: 24})
	equal(t, "cut off", r.stats().SocketsCutOff, 1)
}

func TestAPacedBurstRepeatsTheTrueStateNoFasterThanAsked(t *testing.T) {
	r := start(t, simulator.Options{Agents: 1})
	topic := simulator.PresenceTopic(r.Agents()[0].ID)
	_, _, l := r.listen(topic)
	before := time.Now()
	_, err := r.Burst(r.ctx, simulator.Burst{Count: 3, Rate: 20, Size: 450})
	check(t, err)
	last := l.drain()[2]
	contains(t, last, r.Truth()[topic])
	equal(t, "size", len(last), 450)
	sent, found := simulator.SentAt([]byte(last))
	equal(t, "sent in its turn", found && sent.Sub(before) >= 100*time.Millisecond, true)
}

func TestCopiesAreByteIdenticalAndLargeBodiesWhole(t *testing.T) {
	r := start(t, simulator.Options{})
	_, _, l := r.listen()
	r.do("POST", "/sim/publish?copies=2&topic="+someTopic, " { } ").expect(200, `"serial":1`)
	first := l.next()
	equal(t, "second copy", l.next(), first)
	equal(t, "is JSON", json.Valid([]byte(first)), true)
	equal(t, "recorded copies", r.Record(simulator.Genesys, 0)[0].Copies, 2)

	r.do("POST", "/sim/publish?verbatim=true&topic="+someTopic, `{ "a" : 1 }`).expect(200)
	_, found := simulator.Serial([]byte(l.next(`"eventBody":{ "a" : 1 },`)))
	equal(t, "verbatim has a serial", found, false)

	r.do("POST", "/sim/publish?size=5000000&topic="+someTopic, "{}").expect(200)
	equal(t, "size", len(l.next()), 5_000_000)
}

func TestChannelsCanDifferInCorrelationButNotInSerial(t *testing.T) {
	r := start(t, switched(simulator.Switches{CorrelationPerChannel: true, LowerCaseTopics: true}))
	const topic = "v2.users.u1.routingStatus"
	_, _, a := r.listen(topic)
	_, _, b := r.listen(topic)
	r.publish(topic, "{}")
	bodyA, metadataA, _ := strings.Cut(a.next(strings.ToLower(topic), `"simSerial":1`), `"metadata"`)
	bodyB, metadataB, _ := strings.Cut(b.next(), `"metadata"`)
	equal(t, "body", bodyA, bodyB)
	equal(t, "same correlation", metadataA == metadataB, false)
}

func TestTheRecordKeepsTheLatestEvents(t *testing.T) {
	r := start(t, simulator.Options{RecordSize: 3})
	for _, topic := range []string{"a", "b", "c", "d", "e"} {
		r.publish(topic, "{}")
	}
	for after, want := range map[uint64]string{0: "cde", 3: "de", 5: "", 9: ""} {
		var got string
		for _, e := range r.Record(simulator.Genesys, after) {
			equal(t, "serial", e.Serial, uint64(e.Topic[0]-'a'+1))
			got += e.Topic
		}
		equal(t, "topics", got, want)
	}
}

func TestBackgroundTrafficFollowsTheRateAndPauses(t *testing.T) {
	began := time.Now()
	r := start(t, simulator.Options{Rate: 1000})
	r.wait(func(s simulator.Stats) bool { return s.Events >= 200 })
	r.do("POST", "/sim/traffic?rate=0", "").expect(204)
	paused := r.stats().Events
	equal(t, "within the rate", float64(paused) <= 1000*time.Since(began).Seconds()+10, true)
	time.Sleep(50 * time.Millisecond) // several ticks
	equal(t, "events", r.stats().Events, paused)
}

func TestADirectStreamNeedsItsTokenAndQuery(t *testing.T) {
	r := start(t, simulator.Options{})
	token, url := r.login(), r.StreamURL(simulator.Genesys)
	bare, _, _ := strings.Cut(url, "?")
	for _, tc := range []struct {
		url, token string
		status     int
	}{{url, "", 401}, {url, r.niceLogin(), 401}, {bare, token, 400}} {
		_, status := r.tryDial(tc.url, tc.token)
		equal(t, "handshake", status, tc.status)
	}
	l := r.dial(bare+"?types=presence", token)
	r.publish("v2.users.u1.routingStatus", "{}")
	r.publish(someTopic, "{}")
	l.next(`"type":"presence","sequence":1,`, `"simSerial":2`)
	r.inject(simulator.Fault{Name: simulator.StuckSequence}, 1)
	r.publish(someTopic, "{}")
	l.next(`"sequence":1,`)
	l.say(`{"timestamp":"t","correlationId":"c7"}`)
	equal(t, "answer", l.next(), `{"type":"pong","correlationId":"c7","timestamp":"t"}`)
	r.inject(simulator.Fault{Name: simulator.ExpiredToken, Platform: simulator.Genesys}, 1)
	l.ends(1008)
}

func TestTheNICEStreamNeedsItsFirstFrame(t *testing.T) {
	r := start(t, simulator.Options{})
	url, token := r.StreamURL(simulator.NICE), r.niceLogin()
	wrong := r.dial(url, token)
	wrong.say(`{"subscribe":["interactionEvents"]}`)
	wrong.ends(1008)
	l := r.dial(url, token)
	l.say(`{"subscribe":["interactionEvents"],"format":"json"}`)
	l.drain()
	_, err := r.StartCall(r.Queues()[0].ID)
	check(t, err)
	frames := l.drain()
	equal(t, "frames", len(frames), 1)
	contains(t, frames[0], `"type":"interactionEvents"`, `"stateName":"Inqueue"`)
}

func BenchmarkBurstToOneListener(b *testing.B) {
	r := open(b, simulator.Options{Heartbeat: simulator.Off})
	_, _, l := r.listen()
	b.ResetTimer()
	l.burst(simulator.Burst{Count: b.N, Size: 400, Topics: []string{someTopic}})
}
