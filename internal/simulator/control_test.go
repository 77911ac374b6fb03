package simulator_test

import (
	"bufio"
	"context"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"reflect"
	"strings"
	"testing"

	"github.com/holdline/holdline/internal/simulator"
)

type index struct {
	Commands []struct{ Request string }
	Faults   []struct{ Name string }
	Switches []struct{ Name, Value, Takes string }
}

func TestControlCommandsWorkOverHTTP(t *testing.T) {
	r := start(t, simulator.Options{})
	_, _, l := r.listen()
	r.do("POST", "/sim/burst?count=2&size=300&topics="+someTopic, "").expect(200, `{"first":1,"last":2}`)
	equal(t, "size", len(l.next()), 300)
	r.do("GET", "/sim/record?after=1", "").expect(200, `[{"serial":2,"topic":"`+someTopic)
	r.do("POST", "/sim/faults/silence?platform=genesys&for=1h", "").expect(200, `"struck":1`)
	r.do("POST", "/sim/faults/429?on=token&retryAfter=2s", "").expect(200)
	r.tryLogin().expect(429)
	r.do("DELETE", "/sim/faults", "").expect(204)
	r.do("GET", "/sim/stats", "").expect(200, `"hits":{"429":1,"silence":1}`, `"topics":1`)

	id := parse[[]simulator.Member](t, r.do("POST", "/sim/agents?count=2", "").expect(200))[1].ID
	r.do("POST", "/sim/agents/"+id+"?presence=MEAL", "").expect(204)
	r.do("GET", "/sim/truth?platform=genesys", "").expect(200, id+`.presence":"MEAL"`)
	r.do("DELETE", "/sim/agents/"+id, "").expect(204)
	equal(t, "agents", len(r.Agents()), 21)
	r.do("POST", "/sim/switches/nice-empty?value=204", "").expect(204)
	r.do("GET", "/sim/", "").expect(200, `{"name":"nice-empty","value":"204"`)
}

func TestBadCommandsNameTheirFault(t *testing.T) {
	r := start(t, simulator.Options{})
	for path, cause := range map[string]string{
		"faults/earthquake":                   "no-pongs",
		"faults/cut?platform=avaya":           "genesys or nice",
		"faults/cut?for=5s":                   "no duration",
		"faults/silence?for=5":                "with a unit",
		"faults/silence?during=5s":            "unknown",
		"faults/429?on=socket":                "token, rest and handshake",
		"faults/outage?mode=418":              "refuse",
		"faults/channel-expiry?platform=nice": "only Genesys",
		"switches/token-expiry?value=explode": "close|silence|block",
		"switches/nice-page-cap?value=-1":     "a number",
		"switches/nonsense":                   "unknown",
		"publish?topic=t":                     "not a JSON object",
		"publish":                             "needs a topic",
		"burst":                               "count",
		"traffic":                             "rate is missing",
		"traffic?rate=NaN":                    "between 0 and",
		"agents?count=0":                      "between 1 and",
		"agents/nobody?presence=AWAY":         "no agent",
	} {
		r.do("POST", "/sim/"+path, "").expect(400, cause)
	}
	r.do("POST", "/sim/faults/cut", "", "Sec-Fetch-Site", "cross-site").expect(403)
	equal(t, "hits", len(r.stats().Hits), 0)
}

func TestEverySwitchHasANameThatSetsItAlone(t *testing.T) {
	r := start(t, simulator.Options{})
	listed := parse[index](t, r.do("GET", "/sim/", "").expect(200)).Switches
	equal(t, "names", len(listed), reflect.TypeFor[simulator.Switches]().NumField())
	seen := map[simulator.Switches]bool{{}: true}
	for _, entry := range listed {
		value := strings.NewReplacer("a number", "1", "a duration", "1s").Replace(entry.Takes[strings.LastIndex(entry.Takes, "|")+1:])
		var w simulator.Switches
		check(t, w.Set(entry.Name, value))
		equal(t, entry.Name+" repeats another", seen[w], false)
		seen[w] = true
	}
}

func TestTheManualNamesEveryCommandFaultAndSwitch(t *testing.T) {
	r := start(t, simulator.Options{})
	manual, err := os.ReadFile("../../docs/simulator.md")
	check(t, err)
	listed := parse[index](t, r.do("GET", "/sim/", "").expect(200))
	for _, c := range listed.Commands {
		contains(t, string(manual), "`"+c.Request)
	}
	for _, f := range listed.Faults {
		contains(t, string(manual), "`"+f.Name+"`")
	}
	for _, w := range listed.Switches {
		contains(t, string(manual), "`"+w.Name+"`")
	}
}

func TestCommandPrintsAnEnvFileAndServesUntilStopped(t *testing.T) {
	t.Parallel()
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	out, in := io.Pipe()
	done := make(chan error, 1)
	go func() {
		done <- simulator.Command(ctx, []string{"--agents", "0", "--platform", "nice", "--direct", "--switch", "nice-strings"}, in, io.Discard)
		in.Close()
	}()
	env := map[string]string{}
	for lines := bufio.NewScanner(out); env["HOLDLINE_NICE_STREAM_URL"] == "" && lines.Scan(); {
		if name, value, _ := strings.Cut(lines.Text(), "="); !strings.HasPrefix(name, "#") {
			contains(t, name, "HOLDLINE_NICE_")
			env[name] = value
		}
	}
	client := &http.Client{Transport: &http.Transport{DisableKeepAlives: true}}
	resp, err := client.Get(env["HOLDLINE_NICE_API_URL"] + "/sim/agents")
	check(t, err)
	defer resp.Body.Close()
	agents, err := io.ReadAll(resp.Body)
	check(t, err)
	equal(t, "agents", string(agents), "[]")
	stop()
	check(t, <-done)
}

func TestBadUsageIsToldApart(t *testing.T) {
	t.Parallel()
	for args, cause := range map[string]string{
		"--nonsense": "not defined", "extra": "only flags", "--listen 0.0.0.0:0": "not loopback", "--rate -2": "negative",
		"--switch nice-empty=404": "array|204|304", "--platform avaya": "genesys or nice", "--tls-cert absent.pem": "tls-cert",
	} {
		err := simulator.Command(t.Context(), strings.Fields(args), io.Discard, io.Discard)
		equal(t, args+" is bad usage", errors.Is(err, simulator.ErrUsage), true)
		contains(t, err.Error(), cause)
	}
	var help strings.Builder
	check(t, simulator.Command(t.Context(), []string{"-h"}, io.Discard, &help))
	contains(t, help.String(), "-agents", "token-expiry")
	_, err := simulator.Start(switched(simulator.Switches{TokenExpiry: "explode"}))
	equal(t, "a bad switch is refused", err != nil, true)
}

func TestTLSServesSocketsAndFailsTheNICELoginOverHTTP2(t *testing.T) {
	authority := httptest.NewUnstartedServer(nil) // for its certificate, and a client that trusts it
	authority.EnableHTTP2 = true
	authority.StartTLS()
	authority.Close()
	config := authority.TLS.Clone()
	config.NextProtos = nil
	r := start(t, simulator.Options{TLS: config})
	r.client = authority.Client()
	_, ch, l := r.listen()
	contains(t, ch.ConnectURI, "wss://")
	r.publish(someTopic, "{}")
	l.next(someTopic)
	r.do("POST", simulator.NICETokenPath, "").expect(505)
}

func TestCloseEndsSocketsAndBursts(t *testing.T) {
	r := start(t, simulator.Options{})
	_, _, l := r.listen()
	done := make(chan error, 1)
	go func() {
		_, err := r.Burst(r.ctx, simulator.Burst{Count: 2, Rate: 0.001, Topics: []string{someTopic}})
		done <- err
	}()
	l.next(someTopic)
	r.Close()
	l.ends(-1)
	contains(t, (<-done).Error(), "closed")
}
