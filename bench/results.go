package main

import (
	"fmt"
	"math"
	"slices"
	"strings"
)

// results are one scenario's runs. A failed run gives no sample.
type results struct {
	samples  map[string][]sample // by trial
	failures []string
}

func (r *results) add(trial string, round int, s sample, err error) {
	if err != nil {
		r.failures = append(r.failures, fmt.Sprintf("%s, round %d: %s", trial, round, strings.Join(strings.Fields(err.Error()), " ")))
		return
	}
	if r.samples == nil {
		r.samples = map[string][]sample{}
	}
	r.samples[trial] = append(r.samples[trial], s)
}

// values are sorted.
func (r results) values(trial string, m metric) (values []float64) {
	for _, s := range r.samples[trial] {
		if v, ok := s[m]; ok {
			values = append(values, v)
		}
	}
	slices.Sort(values)
	return values
}

// median is NaN if no run measured m.
func (r results) median(trial string, m metric) float64 {
	v := r.values(trial, m)
	if len(v) == 0 {
		return math.NaN()
	}
	return (v[(len(v)-1)/2] + v[len(v)/2]) / 2
}

// least finds the trial with the lowest median. That is NaN if any has none,
// since the missing one may be the best.
func (r results) least(trials []string, m metric) (name string, least float64) {
	least = math.Inf(1)
	for _, t := range trials {
		if v := r.median(t, m); v < least || math.IsNaN(v) {
			name, least = t, v
		}
	}
	return name, least
}

// percentile is by nearest rank.
func percentile(sorted []float64, p int) float64 { return sorted[(len(sorted)*p+99)/100-1] }

// verdict holds a figure to its limit.
type verdict struct {
	target, limit, detail string
	value                 float64
	met                   bool
}

func atMost(target string, value, limit float64, detail string) verdict {
	return verdict{target, "≤ " + figure(limit), detail, value, value <= limit}
}

func atLeast(target string, value, limit float64, detail string) verdict {
	return verdict{target, "≥ " + figure(limit), detail, value, value >= limit}
}

// outcome never calls a target met while a run of its scenario has failed.
func (r results) outcome(v verdict) string {
	switch {
	case math.IsNaN(v.value) || math.IsInf(v.value, 0):
		return "**not measured**"
	case !v.met:
		return "**missed**"
	case len(r.failures) > 0:
		return "**unproven**: runs failed"
	}
	return "met"
}

// figure writes three significant digits, or a whole number from 100 up.
func figure(v float64) string {
	switch {
	case math.IsNaN(v):
		return "none"
	case math.Abs(v) >= 100:
		return fmt.Sprintf("%.0f", v)
	}
	return fmt.Sprintf("%.3g", v)
}
