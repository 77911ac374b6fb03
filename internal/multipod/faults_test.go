//go:build chaos

package multipod

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/holdline/holdline/internal/simulator"
	"github.com/holdline/holdline/internal/testbed"
)

// preStop stands for the sleep in which a pod leaves its Service before SIGTERM.
const preStop = 300 * time.Millisecond

// rollingReplacements replaces both pods again and again as a Deployment does:
// one surge pod, none unavailable, and no waiting for a pod that is terminating.
func rollingReplacements(r *rig) string {
	rounds := 10
	if testing.Short() {
		rounds = 2
	}
	handovers := 0
	for range rounds {
		old := slices.Clone(r.pods())
		r.random.Shuffle(len(old), func(i, j int) { old[i], old[j] = old[j], old[i] })
		for _, pod := range old {
			r.add()
			r.withdraw(pod)
			time.Sleep(preStop + time.Duration(r.random.Int64N(int64(time.Second))))
			pod.Signal(syscall.SIGTERM)
		}
		for _, pod := range old {
			if code := pod.Wait(); code != 0 {
				r.t.Errorf("a replaced pod exited with %d", code)
			}
			handovers += strings.Count(pod.Stderr(), "another pod leads now")
		}
	}
	if handovers < rounds {
		r.t.Errorf("%d handovers in %d rounds", handovers, rounds)
	}
	return fmt.Sprintf("%d pods replaced, %d handovers", 2*rounds, handovers)
}

var replayed = regexp.MustCompile(`"platform":"genesys","records":([1-9][0-9]*)`)

func (r *rig) awaitFailover(successor *testbed.Pod) string {
	testbed.Eventually(r.t, "a failover", func() bool { return successor.Status().Role == "leader" })
	return r.replayedBy(successor)
}

func (r *rig) replayedBy(successor *testbed.Pod) string {
	var found [][]string
	testbed.Eventually(r.t, "the successor to write from its buffer", func() bool {
		found = replayed.FindAllStringSubmatch(successor.Stderr(), -1)
		return found != nil
	})
	return "the standby wrote " + found[len(found)-1][1] + " events from its buffer"
}

func killLeader(r *rig) string {
	leader, standby := r.settled()
	r.kill(leader)
	defer r.add()
	return r.awaitFailover(standby)
}

func killStandby(r *rig) string {
	_, standby := r.settled()
	r.kill(standby)
	next := r.add()
	next.AwaitMetric(1, "holdline_standby_hot")
	return fmt.Sprintf("it exited with %d and a new pod became hot", standby.Wait())
}

func freezeLeader(r *rig) string {
	leader, standby := r.settled()
	r.withdraw(leader)
	leader.Signal(syscall.SIGSTOP)
	proof := r.awaitFailover(standby)
	time.Sleep(time.Second)
	leader.Signal(syscall.SIGCONT)
	leader.AwaitMetric(1, "holdline_standby_hot")
	r.serve(leader)
	return proof + "; the old leader woke and stood by"
}

// handOver drains the leader and puts a new pod in its place.
func (r *rig) handOver(leader *testbed.Pod) {
	r.withdraw(leader)
	if code := leader.Stop(); code != 0 || !strings.Contains(leader.Stderr(), "another pod leads now") {
		r.t.Errorf("the leader exited with %d, or with no successor", code)
	}
	r.add()
}

// renew replaces both pods, the leader first.
func (r *rig) renew() {
	for range 2 {
		leader, _ := r.settled()
		r.handOver(leader)
	}
}

func freezeStandbyThenHandOver(r *rig) string {
	leader, standby := r.settled()
	standby.Signal(syscall.SIGSTOP)
	time.Sleep(8 * time.Second)
	standby.Signal(syscall.SIGCONT)
	r.handOver(leader)
	quiet := standby.Metric("holdline_upstream_longest_message_gap_seconds", `platform="genesys"`)
	if quiet < 7 {
		r.t.Errorf("the standby paused for only %v s", quiet)
	}
	return fmt.Sprintf("the standby read nothing for %.0f s", quiet)
}

// loseTopicsThenHandOver uses new pods, so that the leader has the oldest channel
// and most of a minute until it audits it.
func loseTopicsThenHandOver(r *rig) string {
	r.renew()
	leader, standby := r.settled()
	struck, err := r.sim.Inject(simulator.Fault{Name: simulator.LostSubscriptions, Platform: simulator.Genesys, Count: 1})
	if must(r.t, err); struck != 1 {
		r.t.Errorf("%d channels struck", struck)
	}
	time.Sleep(12 * time.Second)
	r.handOver(leader)
	return r.replayedBy(standby)
}

// streamLeader returns the node that leads the log's stream.
func (r *rig) streamLeader() (leader *testbed.NATSNode) {
	nc, err := nats.Connect(r.nats.URL)
	must(r.t, err)
	defer nc.Close()
	js, err := jetstream.New(nc)
	must(r.t, err)
	testbed.Eventually(r.t, "a stream leader", func() bool {
		stream, err := js.Stream(r.t.Context(), "holdline_log_default")
		for _, node := range r.nats.Nodes {
			if err == nil && !node.Exited() && node.Name == stream.CachedInfo().Cluster.Leader && stream.CachedInfo().Config.Replicas == 3 {
				leader = node
			}
		}
		return leader != nil
	})
	return leader
}

func killNATSNode(r *rig) string {
	victim := r.streamLeader()
	victim.Kill()
	next := r.streamLeader()
	time.Sleep(3 * time.Second)
	victim.Start(r.t)
	r.nats.AwaitHealthy(r.t)
	return fmt.Sprintf("the stream's leader moved from %s to %s", victim.Name, next.Name)
}

func stopNATS(r *rig) string {
	away := 20 * time.Second
	if testing.Short() {
		away = 8 * time.Second
	}
	leader, _ := r.settled()
	connections := func() (sum float64) {
		for _, pod := range r.pods() {
			sum += pod.Metric("websocket_active_connections")
		}
		return sum
	}
	sockets := r.sim.Stats(simulator.Genesys).SocketsOpened
	for _, node := range r.nats.Nodes {
		node.Kill()
	}
	time.Sleep(away)
	buffered := leader.Metric("holdline_buffer_bytes")
	if buffered == 0 || slices.ContainsFunc(r.pods(), (*testbed.Pod).Ready) {
		r.t.Errorf("with NATS away a pod was ready, or nothing (%v bytes) was buffered", buffered)
	}
	if stats := r.sim.Stats(simulator.Genesys); stats.SocketsOpened != sockets || stats.SocketsOpen != 2 || connections() != consumers {
		r.t.Errorf("with NATS away links were lost: %v consumers, %+v", connections(), stats)
	}
	for _, node := range r.nats.Nodes {
		node.Start(r.t)
	}
	r.nats.AwaitHealthy(r.t)
	r.settled()
	return fmt.Sprintf("%v away; no pod ready, %.1f MiB buffered, every link kept", away, buffered/(1<<20))
}

func killBoth(r *rig) string {
	leader, standby := r.settled()
	standby.Signal(syscall.SIGKILL)
	r.kill(leader)
	r.kill(standby)
	r.add()
	r.add()
	next, _ := r.settled()
	return fmt.Sprintf("a new pod wrote %v Genesys GAP", next.Metric("holdline_gaps_total", `platform="genesys"`))
}

// makeCopiesDiffer also brings in pods that have never seen identical ones.
func (r *rig) makeCopiesDiffer() {
	must(r.t, r.sim.SetSwitch("correlation-per-channel", "true"))
	r.renew()
}

// breakStandby puts in a standby built without the line that writes its buffer.
func (r *rig) breakStandby() {
	broken := buildWithout(r.t, "internal/ingest/source.go", "q.force(records)")
	_, standby := r.settled()
	r.withdraw(standby)
	standby.Stop()
	r.serve(testbed.Attach(r.t, testbed.Exec(r.t, append(testbed.FreePorts(), r.env...), broken, "run")))
}

func buildWithout(t *testing.T, file, statement string) (binary string) {
	dir, file := t.TempDir(), filepath.Join(testbed.Root(), file)
	source, err := os.ReadFile(file)
	must(t, err)
	if strings.Count(string(source), statement) != 1 {
		t.Fatalf("%s does not hold %s once", file, statement)
	}
	changed, overlay, binary := filepath.Join(dir, "changed.go"), filepath.Join(dir, "overlay.json"), filepath.Join(dir, "holdline")
	must(t, os.WriteFile(changed, []byte(strings.Replace(string(source), statement, "", 1)), 0o600))
	replace, _ := json.Marshal(map[string]map[string]string{"Replace": {file: changed}})
	must(t, os.WriteFile(overlay, replace, 0o600))
	if out, err := exec.Command("go", "build", "-C", testbed.Root(), "-overlay", overlay, "-o", binary, "./cmd/holdline").CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	return binary
}
