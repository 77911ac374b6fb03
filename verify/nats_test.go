package verify

import (
	"fmt"
	"net/http"
	"os/exec"
	"slices"
	"testing"

	appsv1 "k8s.io/api/apps/v1"
	corev1 "k8s.io/api/core/v1"

	"github.com/holdline/holdline/consumer"
	"github.com/holdline/holdline/internal/simulator"
	"github.com/holdline/holdline/internal/testbed"
)

// startShippedNATS runs the StatefulSet's servers with their configuration and
// environment, with only addresses and paths changed.
func startShippedNATS(t *testing.T, rendered objects, secret map[string]string) (nodes []*testbed.Process, url string) {
	t.Helper()
	binary := t.TempDir() + "/nats-server"
	build := exec.CommandContext(t.Context(), "go", "build", "-o", binary, "github.com/nats-io/nats-server/v2")
	build.Dir = testbed.Root()
	if out, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	set := named[*appsv1.StatefulSet](t, rendered, "holdline-nats")
	config := named[*corev1.ConfigMap](t, rendered, set.Spec.Template.Spec.Volumes[0].ConfigMap.Name).Data["nats.conf"]
	var routes, probes []string
	for i := range *set.Spec.Replicas {
		routes = append(routes, testbed.FreeAddr(t))
		config = replace(t, config, fmt.Sprintf("%s-%d.%s:6222", set.Name, i, set.Spec.ServiceName), routes[i])
	}
	for i, route := range routes {
		dir, clients, monitor := t.TempDir(), testbed.FreeAddr(t), testbed.FreeAddr(t)
		writeFile(t, dir+"/nats.conf", replace(t, config,
			"0.0.0.0:4222", clients, "0.0.0.0:6222", route, "0.0.0.0:8222", monitor, `"/data"`, `"`+dir+`"`))
		env := environment(t, rendered, set.Spec.Template, fmt.Sprint(set.Name, "-", i), secret)
		nodes = append(nodes, testbed.Exec(t, environ(env), binary, "--config", dir+"/nats.conf"))
		url += "nats://" + clients + ","
		container := set.Spec.Template.Spec.Containers[0]
		for _, probe := range []*corev1.Probe{container.StartupProbe, container.ReadinessProbe, container.LivenessProbe} {
			probes = append(probes, "http://"+monitor+probe.HTTPGet.Path)
		}
	}
	for _, probe := range probes {
		testbed.Eventually(t, probe, func() bool { return answersOK(probe) })
	}
	return nodes, url
}

func answersOK(url string) bool {
	resp, err := http.Get(url)
	return err == nil && resp.Body.Close() == nil && resp.StatusCode == http.StatusOK
}

func TestTheExampleOverlayRunsOnTheShippedNATSAndOutlivesANode(t *testing.T) {
	t.Parallel()
	rendered, secret := renderTenant(t), documentedSecret(t)
	nodes, url := startShippedNATS(t, rendered, secret)
	sim := startSimulator(t, simulator.Options{Rate: simulator.Off, Credentials: simulator.Credentials{
		GenesysClientID: secret["genesys-client-id"], GenesysClientSecret: secret["genesys-client-secret"],
	}})
	deployment := named[*appsv1.Deployment](t, rendered, "holdline")
	leader, standby := startPair(t, func(pod int) []string {
		env := environment(t, rendered, deployment.Spec.Template, fmt.Sprint("pod-", pod), secret)
		delete(env, "HOLDLINE_GENESYS_REGION") // so that nothing can reach the vendor
		env["HOLDLINE_GENESYS_LOGIN_URL"], env["HOLDLINE_GENESYS_API_URL"], env["HOLDLINE_NATS_URL"] = sim.URL(), sim.URL(), url
		return slices.Concat(environ(env), testbed.FreePorts())
	})
	l := listen(t, consumer.Options{URL: standby.URL(), Token: bearer(secret["auth-tokens"])})
	sim.Step(20)
	l.expectAll(t, sim)

	nodes[0].Stop()
	sim.Step(20)
	l.expectAll(t, sim)
	if report := leader.Status(); report.Tenant != tenant || report.Log.Embedded {
		t.Errorf("the pod reports tenant %q and log %+v", report.Tenant, report.Log)
	}
}
