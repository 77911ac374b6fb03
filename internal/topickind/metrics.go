package topickind

import (
	"bytes"
	"hash/maphash"
	"slices"
	"strings"
	"time"

	"github.com/holdline/holdline/internal/clock"
	"github.com/holdline/holdline/internal/jsonscan"
)

// Metric is one figure in a frame.
type Metric struct {
	// Key is the same in all frames of one topic and entity that give this figure.
	Key             string
	Name, Qualifier string
	Interval        string
	Stats           jsonscan.Value
}

// Partial reports whether each frame of this kind carries only some of its
// entity's metrics, and so replaces only those.
func (k *Kind) Partial() bool { return k.metrics != nil }

// Metrics lists the figures in a frame of a partial kind.
func (k *Kind) Metrics(topic string, frame []byte) (all []Metric) {
	if k.Partial() {
		k.metrics(topic, Body(frame), func(scope, interval []byte, v jsonscan.Value) {
			all = append(all, Metric{
				Key: string(appendKey(nil, scope, v)), Name: string(v.Get("metric").Text()), Qualifier: string(v.Get("qualifier").Text()),
				Interval: string(interval), Stats: v.Get("stats"),
			})
		})
	}
	return all
}

// MetricHashes is what current state needs of Metrics, at a fraction of its cost: a hash
// of each Key, in order of size, and the latest GaugeTime. The kind must be partial.
func (k *Kind) MetricHashes(topic string, frame []byte, reread bool) (hashes []uint64, at time.Time) {
	var dated []byte
	k.metrics(topic, Body(frame), func(scope, interval []byte, v jsonscan.Value) {
		var key [256]byte
		hashes = append(hashes, maphash.Bytes(keySeed, appendKey(key[:0], scope, v)))
		if !bytes.Equal(interval, dated) {
			at, dated = clock.Later(at, GaugeTime(string(interval), reread)), interval
		}
	})
	slices.Sort(hashes)
	return hashes, at
}

var keySeed = maphash.MakeSeed()

// figureFunc takes one figure, with the scope of its group and its interval, if it has one.
type figureFunc func(scope, interval []byte, figure jsonscan.Value)

func appendKey(b, scope []byte, figure jsonscan.Value) []byte {
	b = append(append(append(b, scope...), 0), figure.Get("metric").Text()...)
	return append(append(b, 0), figure.Get("qualifier").Text()...)
}

// scopeOf sums up a group's dimensions, except those that the topic gives.
func scopeOf(topic string, group jsonscan.Value) []byte {
	dimensions := make([][]byte, 0, 4)
	for name, v := range group.Members() {
		if text := v.Text(); !hasSegment(topic, string(text)) {
			dimensions = append(dimensions, slices.Concat(name, []byte("="), text))
		}
	}
	slices.SortFunc(dimensions, bytes.Compare)
	return bytes.Join(dimensions, []byte{0})
}

func hasSegment(topic, text string) bool {
	for segment := range strings.SplitSeq(topic, ".") {
		if strings.EqualFold(segment, text) {
			return true
		}
	}
	return false
}

// intervalMetrics reads {"group":…,"data":[{"interval":…,"metrics":[…]}]}.
func intervalMetrics(topic string, body jsonscan.Value, visit figureFunc) {
	scope := scopeOf(topic, body.Inside("group"))
	for data := range body.Inside("data").Elements() {
		interval := data.Get("interval").Text()
		for v := range data.Inside("metrics").Elements() {
			visit(scope, interval, v)
		}
	}
}

// detailMetrics reads {"results":[{"group":…,"data":…}]}, where data is a metric or a list of them.
func detailMetrics(topic string, body jsonscan.Value, visit figureFunc) {
	for result := range body.Inside("results").Elements() {
		scope, data := scopeOf(topic, result.Inside("group")), result.Get("data")
		listed := slices.Collect(data.Elements())
		if len(listed) == 0 {
			listed = append(listed, data)
		}
		for _, v := range listed {
			visit(scope, nil, v)
		}
	}
}

// WithoutMetrics returns a re-read frame less the metrics whose keys drop names,
// or nil if that leaves none.
func WithoutMetrics(topic string, frame []byte, drop func(key string) bool) []byte {
	body := Body(frame)
	scope, all := scopeOf(topic, body.Get("group")), body.Get("data")
	var intervals [][]byte
	for data := range all.Elements() {
		var kept [][]byte
		metrics := data.Get("metrics")
		for v := range metrics.Elements() {
			if !drop(string(appendKey(nil, scope, v))) {
				kept = append(kept, v)
			}
		}
		if len(kept) > 0 {
			intervals = append(intervals, bytes.Replace(data, metrics, array(kept), 1))
		}
	}
	if len(intervals) == 0 {
		return nil
	}
	return bytes.Replace(frame, all, array(intervals), 1)
}

func array(elements [][]byte) []byte {
	return slices.Concat([]byte("["), bytes.Join(elements, []byte(",")), []byte("]"))
}
