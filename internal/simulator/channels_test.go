package simulator_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/coder/websocket"

	"github.com/holdline/holdline/internal/simulator"
)

func TestGenesysLoginNamesWhatIsWrong(t *testing.T) {
	r := start(t, simulator.Options{Credentials: simulator.Credentials{GenesysClientID: "id", GenesysClientSecret: "a+b", Mark: "MARK"}})
	const grant = "grant_type=client_credentials"
	r.form("/oauth/token", "other", "a+b", grant).expect(400, "invalid_client", "client not found")
	r.form("/oauth/token", "id", "a%2Bb", grant).expect(401, "authentication failed")
	r.form("/oauth/token", "id", "a+b", "grant_type=password").expect(400, "unsupported_grant_type")
	r.form("/oauth/token", "id", "a+b", grant).expect(200, `"token_type":"bearer"`, `"expires_in":86399`, "MARK")
	r.do("GET", "/api/v2/date", "").expect(401, "authentication.required")
	r.api("guess", "GET", "/api/v2/date", "").expect(401, "bad.credentials")
	equal(t, "tokens", r.stats().TokensIssued, 1)
	equal(t, "refusals", r.stats().Unauthorized, 4)
	contains(t, r.channel(r.login()).ID, "MARK")
}

func TestAnAbsentListenerMissesEventsButKeepsItsSubscriptions(t *testing.T) {
	r := start(t, simulator.Options{})
	_, ch, l := r.listen()
	l.CloseNow()
	r.wait(func(s simulator.Stats) bool { return s.SocketsOpen == 0 })
	r.publish(someTopic, `{"n":"missed"}`)
	l = r.dial(ch.ConnectURI, "")
	r.publish("v2.users.u2.presence", `{"n":"unsubscribed"}`)
	r.publish(someTopic, `{"n":"heard"}`)
	l.next(`"topicName":"`+someTopic, `"n":"heard"`, `"CorrelationId"`, `"simSerial":3`)
	equal(t, "recorded", len(r.Record(simulator.Genesys, 0)), 3)
}

func TestAChannelTakesNoAuthorizationAndOneSocket(t *testing.T) {
	for position, code := range map[string]websocket.StatusCode{"": 1000, "1008": 1008, "cut": -1} {
		t.Run(position, func(t *testing.T) {
			r := start(t, switched(simulator.Switches{SecondSocket: position}))
			token, ch, first := r.listen()
			_, status := r.tryDial(ch.ConnectURI, token)
			equal(t, "with Authorization", status, 400)
			second := r.dial(ch.ConnectURI, "")
			first.ends(code)
			r.publish(someTopic, "{}")
			second.next(someTopic)
			equal(t, "replaced", r.stats().SocketsReplaced, 1)
		})
	}
}

func TestThe21stChannelEvictsUnconnectedOnesFirst(t *testing.T) {
	r := start(t, simulator.Options{})
	token, _, oldest := r.listen()
	idle := r.channel(token)
	for range 19 {
		r.dial(r.channel(token).ConnectURI, "")
	}
	r.api(token, "HEAD", idle.path(), "").expect(404)
	equal(t, "evicted while connected", r.stats().EvictedConnected, 0)
	r.channel(token)
	oldest.next(`"result":"404"`)
	s := r.stats()
	equal(t, "made, alive, evicted, connected", [4]int{s.ChannelsMade, s.ChannelsAlive, s.ChannelsEvicted, s.EvictedConnected}, [4]int{22, 20, 2, 1})
}

func TestOtherTokensChannelsAreListedWithoutIDs(t *testing.T) {
	r := start(t, simulator.Options{})
	ch, other := r.channel(r.login()), r.login()
	r.api(other, "GET", channelsPath, "").expect(200, `"entities":[]`)
	r.api(other, "GET", channelsPath+"?includechannels=oauthclient", "").expect(200, `[{"expires"`)
	r.api(other, "HEAD", ch.path(), "").expect(200)
	r.api(other, "DELETE", ch.path(), "").expect(404)
	check(t, r.SetSwitch("newer-token", "refused"))
	r.api(other, "GET", ch.subscriptions(), "").expect(404)
}

func TestSubscriptionsAreAddedReplacedAndCleared(t *testing.T) {
	r := start(t, simulator.Options{})
	token, ch, l := r.listen()
	r.api(token, "POST", ch.subscriptions(), topicList("v2.users.U2?presence&routingStatus")).expect(200, "Permitted")
	equal(t, "topics", r.stats().Topics, 3)
	r.publish("v2.users.u2.routingStatus", "{}")
	l.next("v2.users.u2.routingStatus")
	r.api(token, "PUT", ch.subscriptions(), topicList("v2.users.u3.presence")).expect(200)
	equal(t, "listed", r.api(token, "GET", ch.subscriptions(), "").expect(200), `{"entities":[{"id":"v2.users.u3.presence"}]}`)
	r.api(token, "DELETE", ch.subscriptions(), "").expect(200)
	equal(t, "topics", r.stats().Topics, 0)

	l.say("not JSON, and tolerated")
	l.say(`{"message":"subscribe","topics":["` + someTopic + `"],"correlationId":"c1"}`)
	l.next(`"result":"200"`, `"status":"subscribed"`, "c1")
	l.say(`{"message":"subscribe","topics":["nonsense"]}`)
	l.next(`"result":"400"`, `"status":"error"`)
	equal(t, "topics", r.stats().Topics, 1)
}

func TestABadSubscriptionRequestChangesNothing(t *testing.T) {
	r := start(t, simulator.Options{})
	token, ch, _ := r.listen()
	var many []string
	for i := range 1000 {
		many = append(many, fmt.Sprintf("v2.users.m%d?presence&routingStatus", i))
	}
	path := ch.subscriptions() + "?ignoreErrors=true"
	for _, bad := range []string{"v2.users.*.presence", "v2.users.u1.mood", "v2.users." + strings.Repeat("u", 200) + ".presence"} {
		r.api(token, "PUT", path, topicList(many[0], bad)).expect(400, "notification.invalid.topic")
	}
	r.api(token, "POST", path, topicList(many...)).expect(400, "too.many.subscriptions")
	r.api(token, "PUT", path, "[]"+strings.Repeat(" ", 512_000-1)).expect(413)
	r.do("PUT", path, "[]", "Authorization", "Bearer "+token).expect(415)
	equal(t, "topics", r.stats().Topics, 1)
	r.api(token, "PUT", path, topicList(many...)).expect(200)
	equal(t, "topics", r.stats().Topics, 2000)
}

func TestAForbiddenTopicFailsTheRequestUnlessErrorsAreIgnored(t *testing.T) {
	r := start(t, simulator.Options{})
	r.Forbid("v2.users.*.routingStatus", "routing:queue:view")
	token, ch, _ := r.listen()
	body := topicList("v2.users.u2?presence&routingStatus", "v2.routing.queues.q.conversations")
	r.api(token, "POST", ch.subscriptions(), body).expect(403, "notification.unauthorized.topic")
	equal(t, "topics", r.stats().Topics, 1)
	r.api(token, "POST", ch.subscriptions()+"?ignoreErrors=true", body).expect(200,
		`routingStatus","state":"Permitted"`, `"v2.users.u2.routingStatus","state":"Rejected"`, `"missingPermissions":["routing:queue:view"]`)
	equal(t, "topics", r.stats().Topics, 2)
	r.api(token, "GET", "/api/v2/routing/queues", "").expect(403, "missing.permissions")
	r.Forbid()
	r.api(token, "POST", ch.subscriptions(), body).expect(200)
	for position, status := range map[string]int{"rejected": 403, "invalid": 400} {
		check(t, r.SetSwitch("unknown-ids", position))
		r.api(token, "POST", ch.subscriptions(), topicList(someTopic)).expect(status)
		r.api(token, "POST", ch.subscriptions(), topicList(simulator.PresenceTopic(r.Agents()[0].ID))).expect(200)
	}
}

func TestADeadChannelShowsInEveryWay(t *testing.T) {
	r := start(t, simulator.Options{ChannelLifetime: 50 * time.Millisecond})
	token := r.login()
	ch := r.channel(token)
	r.wait(func(s simulator.Stats) bool { return s.ChannelsAlive == 0 })
	l := r.dial(ch.ConnectURI, "")
	l.next(`"result":"404"`)
	l.ends(1000)
	r.api(token, "GET", ch.subscriptions(), "").expect(404, "entity.not.found")
	check(t, r.SetSwitch("dead-channel-rest", "400"))
	r.api(token, "GET", ch.subscriptions(), "").expect(400, "unable.to.get.channel.id")
	check(t, r.SetSwitch("dead-channel-dial", "403"))
	_, status := r.tryDial(ch.ConnectURI, "")
	equal(t, "handshake", status, 403)
}

func TestResubscribingMovesTheExpiryAsTheSwitchesSay(t *testing.T) {
	for name, tc := range map[string]struct {
		simulator.Switches
		moves bool
	}{"usually": {moves: true}, "socket only": {Switches: simulator.Switches{ResubscribeExtends: "socket"}}, "unseen": {Switches: simulator.Switches{ExpiresStays: true}}} {
		t.Run(name, func(t *testing.T) {
			r := start(t, switched(tc.Switches))
			token := r.login()
			ch := r.channel(token)
			time.Sleep(2 * time.Millisecond) // expires counts in milliseconds
			r.api(token, "PUT", ch.subscriptions(), topicList(someTopic)).expect(200)
			equal(t, "moved", !strings.Contains(r.api(token, "GET", channelsPath, "").expect(200), ch.Expires), tc.moves)
		})
	}
}

func TestTokensEndByAgeAndByIdleness(t *testing.T) {
	for name, opts := range map[string]simulator.Options{
		"age":      {TokenLifetime: 2 * time.Second},
		"idleness": switched(simulator.Switches{TokenIdleTimeout: 2 * time.Second}),
	} {
		t.Run(name, func(t *testing.T) {
			r := start(t, opts)
			token := r.login()
			r.dial(r.channel(token).ConnectURI, "").next(`"result":"404"`)
			r.api(token, "HEAD", "/api/v2/tokens/me", "").expect(401)
		})
	}
}

func TestThe301stRequestOfAMinuteIsThrottled(t *testing.T) {
	r := start(t, simulator.Options{})
	token := r.login()
	for range 299 {
		r.api(token, "GET", "/api/v2/date", "").expect(200)
	}
	equal(t, "count", r.api(token, "GET", "/api/v2/date", "").header.Get("inin-ratelimit-count"), "300")
	a := r.api(token, "GET", "/api/v2/date", "")
	a.expect(429, "too.many.requests.retry.after", `"value":300`)
	equal(t, "has Retry-After", a.header.Get("Retry-After") != "", true)
	r.api(r.login(), "GET", "/api/v2/date", "").expect(200)
	equal(t, "throttled, early", [2]int{r.stats().Throttled, r.stats().DuringRetryAfter}, [2]int{1, 2})
}

func TestTokensCanShareOneLimitThatGivesNoHints(t *testing.T) {
	r := start(t, simulator.Options{RateLimit: 2, Switches: simulator.Switches{RateLimitPerClient: true, NoRetryAfter: true, NoRateHeaders: true}})
	first, second := r.login(), r.login()
	r.tryLogin().expect(429)
	r.channel(first, someTopic)
	a := r.api(second, "GET", "/api/v2/date", "")
	a.expect(429, `"too.many.requests"`)
	equal(t, "hints", a.header.Get("Retry-After")+a.header.Get("inin-ratelimit-count"), "")
}

func TestSocketsHaveHeartbeatsAndInboundLimits(t *testing.T) {
	r := start(t, simulator.Options{Heartbeat: 10 * time.Millisecond})
	_, _, l := r.listen()
	equal(t, "heartbeat", l.next(), `{"topicName":"channel.metadata","eventBody":{"message":"WebSocket Heartbeat"}}`)
	for name, tc := range map[string]struct {
		simulator.Switches
		messages int
		code     websocket.StatusCode
	}{
		"size": {simulator.Switches{MaxInboundBytes: 4}, 1, 1009},
		"rate": {simulator.Switches{MaxInboundRate: 1}, 100, 1008},
		"idle": {simulator.Switches{IdleClose: time.Millisecond}, 0, 1001},
	} {
		t.Run(name, func(t *testing.T) {
			_, _, l := start(t, switched(tc.Switches)).listen()
			for range tc.messages {
				l.say("12345")
			}
			l.ends(tc.code)
		})
	}
}
