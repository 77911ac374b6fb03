package config

import (
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/dustin/go-humanize"
)

// reader hands out typed values and collects what is wrong with them. After a
// fault a method returns a usable value, so that one mistake is told once.
// Names are given without the prefix. An empty value counts as not set.
type reader struct {
	values   map[string]string
	known    map[string]bool // every name that was asked for
	faults   []error
	warnings []string
}

func newReader() *reader {
	return &reader{values: map[string]string{}, known: map[string]bool{}}
}

// blank returns a reader with no values, whose faults nobody sees and whose
// names count as known.
func (r *reader) blank() *reader { return &reader{known: r.known} }

func (r *reader) fault(name, format string, args ...any) {
	r.faults = append(r.faults, fmt.Errorf("%s%s: %s", prefix, name, fmt.Sprintf(format, args...)))
}

func (r *reader) warn(name, format string, args ...any) {
	r.warnings = append(r.warnings, prefix+name+": "+fmt.Sprintf(format, args...))
}

// isSet reports whether name has a value, even a faulty one.
func (r *reader) isSet(name string) bool { return r.values[name] != "" }

// warnUnused warns of each variable of a group that is set although the group is off.
func (r *reader) warnUnused(group, why string) {
	for _, name := range r.names() {
		if strings.HasPrefix(name, group) && r.known[name] && r.isSet(name) {
			r.warn(name, "has no effect, since %s", why)
		}
	}
}

func (r *reader) text(name, fallback string) string {
	r.known[name] = true
	if r.isSet(name) {
		return r.values[name]
	}
	return fallback
}

func (r *reader) list(name string) []string { return splitList(r.text(name, "")) }

// splitList splits at commas and white space, and drops each item's quotes.
func splitList(s string) []string {
	var items []string
	for item := range strings.FieldsFuncSeq(s, func(c rune) bool { return c == ',' || unicode.IsSpace(c) }) {
		if item = strings.Trim(item, `"'`); item != "" {
			items = append(items, item)
		}
	}
	return items
}

func (r *reader) choice(name, fallback string, options ...string) string {
	value := r.text(name, "")
	if value == "" {
		return fallback
	}
	if option, ok := r.oneOf(name, value, options); ok {
		return option
	}
	return fallback
}

// oneOf returns the option that value spells, in whatever letter case.
func (r *reader) oneOf(name, value string, options []string) (string, bool) {
	i := slices.IndexFunc(options, func(option string) bool { return strings.EqualFold(option, value) })
	if i < 0 {
		r.fault(name, "%s is not one of: %s", shown(value), strings.Join(options, ", "))
		return "", false
	}
	return options[i], true
}

// shown quotes a value for a message, unless it is long enough to be a
// credential that was pasted into the wrong variable.
func shown(value string) string {
	if len(value) > 18 {
		return "the value"
	}
	return strconv.Quote(value)
}

func (r *reader) count(name string, fallback, most int) int {
	value := r.text(name, "")
	if value == "" {
		return fallback
	}
	n, err := strconv.Atoi(value)
	if err != nil || n < 1 || n > most {
		r.fault(name, "%s is not a whole number from 1 to %d, in digits only", shown(value), most)
		return fallback
	}
	return n
}

func (r *reader) size(name string, fallback int64) int64 {
	value := r.text(name, "")
	if value == "" {
		return fallback
	}
	// The parser drops commas, and would read 1,5GiB as 15 GiB.
	n, err := humanize.ParseBytes(value)
	if err != nil || n == 0 || n > math.MaxInt64 || strings.Contains(value, ",") {
		r.fault(name, "%s is not a size above zero, such as 512MiB or 1.5GiB", shown(value))
		return fallback
	}
	return int64(n)
}

func (r *reader) duration(name string, fallback time.Duration) time.Duration {
	d := r.durationOrZero(name, fallback)
	if d == 0 {
		r.fault(name, "must be above zero")
		return fallback
	}
	return d
}

// maxDuration keeps sums and multiples of durations far from overflow.
const maxDuration = 50 * 365 * 24 * time.Hour

var leadingDays = regexp.MustCompile(`^(\d{1,5})d`)

func (r *reader) durationOrZero(name string, fallback time.Duration) time.Duration {
	value := r.text(name, "")
	if value == "" {
		return fallback
	}
	spelled := strings.ToLower(strings.Join(strings.Fields(value), ""))
	if m := leadingDays.FindStringSubmatch(spelled); m != nil {
		days, _ := strconv.Atoi(m[1]) // at most five digits
		spelled = strconv.Itoa(days*24) + "h" + spelled[len(m[0]):]
	}
	d, err := time.ParseDuration(spelled)
	if err != nil || d < 0 || d > maxDuration {
		r.fault(name, "%s is not a duration with a unit, such as 500ms, 25s, 5m, 24h or 7d, of at most fifty years", shown(value))
		return fallback
	}
	return d
}
