package verify

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/holdline/holdline/consumer"
	"github.com/holdline/holdline/internal/simulator"
	"github.com/holdline/holdline/internal/testbed"
	"github.com/holdline/holdline/internal/wire"
)

const dashboardPath = "../deploy/grafana/holdline.json"

func TestTheMetricsPassPromtoolAndAreTheOnesThatOtherFilesName(t *testing.T) {
	t.Parallel()
	pod := testbed.Start(t, settings(startSimulator(t, simulator.Options{}))...)
	pod.AwaitLeading()
	_, exposition := pod.Get("/metrics")
	promtool(t, exposition, "check", "metrics")

	exported := map[string]bool{}
	manual := readFile(t, "../docs/metrics.md")
	for _, match := range regexp.MustCompile(`(?m)^# TYPE (\w+) (\w+)$`).FindAllStringSubmatch(exposition, -1) {
		name, kind := match[1], match[2]
		exported[name], exported[name+"_bucket"] = true, kind == "histogram"
		ours := !strings.HasPrefix(name, "go_") && !strings.HasPrefix(name, "process_")
		if ours && !strings.Contains(manual, "| `"+name+"` | "+kind+" |") {
			t.Errorf("docs/metrics.md lacks the %s %s", kind, name)
		}
	}
	for _, path := range []string{
		prometheusDir + "/rules.yaml", prometheusDir + "/rules_test.yaml", dashboardPath,
		kubernetesDir + "/components/hpa/hpa.yaml", kubernetesDir + "/components/hpa/adapter-values.yaml",
		"../docs/metrics.md", "../docs/runbook.md", "../docs/operations.md",
	} {
		names := regexp.MustCompile(`\b(holdline|websocket|process|go)_\w+`).FindAllString(readFile(t, path), -1)
		if len(names) == 0 {
			t.Errorf("%s names no metric", path)
		}
		for _, name := range names {
			if !exported[name] {
				t.Errorf("%s names %s, which holdline does not export", path, name)
			}
		}
	}
}

// prometheus runs the shipped configuration and rules, but looks every second.
type prometheus struct{ url string }

func startPrometheus(t *testing.T, targets ...string) prometheus {
	t.Helper()
	dir, address := t.TempDir(), testbed.FreeAddr(t)
	writeFile(t, dir+"/rules.yaml", readFile(t, prometheusDir+"/rules.yaml"))
	writeFile(t, dir+"/prometheus.yaml", replace(t, readFile(t, prometheusDir+"/prometheus.yaml"),
		"15s", "1s", "127.0.0.1:8081", strings.Join(targets, `", "`), "tenant: default", "tenant: "+tenant))
	testbed.Exec(t, nil, "prometheus", "--config.file="+dir+"/prometheus.yaml", "--storage.tsdb.path="+dir, "--web.listen-address="+address)
	p := prometheus{"http://" + address}
	testbed.Eventually(t, "Prometheus to be ready", func() bool { return answersOK(p.url + "/-/ready") })
	return p
}

func (p prometheus) get(t *testing.T, path string, data any) {
	t.Helper()
	resp, err := http.Get(p.url + "/api/v1/" + path)
	must(t, err)
	defer resp.Body.Close()
	answer := struct {
		Error string
		Data  any
	}{Data: data}
	must(t, json.NewDecoder(resp.Body).Decode(&answer))
	if answer.Error != "" {
		t.Fatalf("%s: %s", path, answer.Error)
	}
}

// query returns the labels of each series that has a number for a value.
func (p prometheus) query(t *testing.T, expr string) (found []map[string]string) {
	t.Helper()
	var data struct {
		Result []struct {
			Metric map[string]string
			Value  [2]json.RawMessage
		}
	}
	p.get(t, "query?query="+url.QueryEscape(expr), &data)
	for _, series := range data.Result {
		if string(series.Value[1]) != `"NaN"` {
			found = append(found, series.Metric)
		}
	}
	return found
}

func (p prometheus) await(t *testing.T, expr string) {
	t.Helper()
	testbed.Eventually(t, "a result of "+expr, func() bool { return len(p.query(t, expr)) > 0 })
}

func dashboardQueries(t *testing.T) (queries []string) {
	t.Helper()
	var dashboard struct {
		Annotations struct{ List []struct{ Expr string } }
		Panels      []struct{ Targets []struct{ Expr string } }
		Templating  struct {
			List []struct{ Name, Query string }
		}
	}
	must(t, json.Unmarshal([]byte(readFile(t, dashboardPath)), &dashboard))
	if !slices.Contains(dashboard.Templating.List, struct{ Name, Query string }{"tenant", "label_values(holdline_build_info, tenant)"}) {
		t.Error("the dashboard has no tenant selector")
	}
	targets := dashboard.Annotations.List
	for _, panel := range dashboard.Panels {
		targets = append(targets, panel.Targets...)
	}
	for _, target := range targets {
		expr := replace(t, target.Expr, `tenant="$tenant"`, `tenant="`+tenant+`"`)
		queries = append(queries, strings.NewReplacer("$__rate_interval", "5m", "$__range", "1h").Replace(expr))
	}
	return queries
}

func TestPrometheusIsSilentForADeployAndAlertsOnAnOutage(t *testing.T) {
	t.Parallel()
	sim := startSimulator(t, simulator.Options{})
	env := settings(sim, "HOLDLINE_NATS_URL="+testbed.StartNATS(t, 1).URL)
	old, successor := startPair(t, func(int) []string { return env })
	newAddress := testbed.FreeAddr(t)
	prom := startPrometheus(t, old.AdminAddr, successor.AdminAddr, newAddress)
	prom.await(t, `count(holdline_build_info{job="holdline", tenant="acme", exported_tenant=""}) == 2`)

	surge := testbed.Start(t, append(env, "HOLDLINE_ADMIN_LISTEN="+newAddress)...)
	listen(t, consumer.Options{URL: successor.URL(), Token: bearer(token)})
	old.Stop()
	successor.AwaitLeading()
	awaitHot(t, surge)
	prom.await(t, fmt.Sprintf(`count_over_time((holdline_standby_hot{instance=%q} == 1)[1m:1s]) >= 3 unless on () ALERTS`, newAddress))
	if fired := prom.query(t, `last_over_time(ALERTS{alertstate="firing"}[1h])`); len(fired) > 0 {
		t.Errorf("a deploy fired %v", fired)
	}

	struck, err := sim.Inject(simulator.Fault{Name: simulator.Outage, Platform: simulator.Genesys})
	if err != nil || struck != 2 {
		t.Fatalf("the outage cut %d sockets, want 2: %v", struck, err)
	}
	prom.await(t, `ALERTS{alertname="HoldlineFeedDown", tenant="acme", platform="genesys", severity="critical"}`)
	prom.await(t, `ALERTS{alertname="HoldlineRetriesExhausted", tenant="acme", platform="genesys"}`)
	if wrong := prom.query(t, `ALERTS{platform="nice"} or ALERTS{alertname=~"Holdline(NoLeader|LoginFailing|LogUnreachable|TargetAbsent)"}`); len(wrong) > 0 {
		t.Errorf("an outage of Genesys raised %v", wrong)
	}
	sim.Heal()
	prom.await(t, `ALERTS{alertname="HoldlineGapWritten", alertstate="firing", tenant="acme", platform="genesys"}
		unless on () ALERTS{alertname=~"HoldlineFeedDown|HoldlineRetriesExhausted"}`)

	// A refusal and a disconnect are all that some panel has not yet had to show.
	answersOK("http://" + successor.Addr + wire.StreamPath)
	dial(t, http.DefaultClient, "http://"+successor.Addr, "brief").CloseNow()
	for _, expr := range dashboardQueries(t) {
		prom.await(t, expr)
	}
	var data struct {
		Groups []struct {
			Rules []struct{ Name, Health, LastError string }
		}
	}
	prom.get(t, "rules", &data)
	for _, group := range data.Groups {
		for _, rule := range group.Rules {
			if rule.Health != "ok" {
				t.Errorf("%s is %s: %s", rule.Name, rule.Health, rule.LastError)
			}
		}
	}
}
