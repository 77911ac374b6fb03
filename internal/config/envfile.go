package config

import (
	"fmt"
	"regexp"
	"strings"
	"unicode/utf8"
)

var (
	assignment = regexp.MustCompile(`^(?:export[\s\p{Zs}]+)?([A-Za-z_]\w*)[\s\p{Zs}]*=(.*)$`)
	// nextSetting tells a forgotten quote from a value of several lines.
	nextSetting = regexp.MustCompile(`^\s*(?:export\s+)?[A-Z]+(?:_[A-Z0-9]+)+\s*=`)
	comment     = regexp.MustCompile(`[\s\p{Zs}]#`)
)

// parseEnvFile reads NAME=value lines. Nothing in a value is expanded or
// escaped, so that a secret can be pasted as it is.
func (r *reader) parseEnvFile(path, text string) map[string]string {
	values := map[string]string{}
	lines := strings.Split(text, "\n")
	for i := 0; i < len(lines); i++ {
		line := trim(lines[i])
		if line == "" || line[0] == '#' {
			continue
		}
		where := fmt.Sprintf("env file %s, line %d", path, i+1)
		m := assignment.FindStringSubmatch(line)
		if m == nil {
			r.faults = append(r.faults, fmt.Errorf("%s: expected NAME=value", where))
			continue
		}
		name := m[1]
		// Any other name might be a stray base64 secret, which ends in "=".
		if upper := strings.ToUpper(name); strings.HasPrefix(upper, prefix) {
			name, where = upper, upper+": "+where
		}
		value, extra, ok := parseValue(m[2], lines[i+1:])
		i += extra
		switch {
		case !ok:
			r.faults = append(r.faults, fmt.Errorf("%s: the opening quote has no partner at the end of the value", where))
		case !utf8.ValidString(value) || strings.ContainsRune(value, utf8.RuneError):
			r.faults = append(r.faults, fmt.Errorf("%s: the value is not valid text; save the file as UTF-8", where))
		default:
			if earlier, again := values[name]; again && earlier != value {
				r.warnings = append(r.warnings, where+": replaces the value of an earlier line")
			}
			values[name] = value
		}
	}
	return values
}

// parseValue reads what follows "=", and says how many of the following lines
// a quoted value took.
func parseValue(s string, following []string) (value string, extra int, ok bool) {
	line, closing, quoted := cutQuote(trim(s))
	if !quoted {
		return trim(withoutComment(s)), 0, true
	}
	var whole strings.Builder
	for {
		if last, closed := beforeClosing(line, closing); closed {
			return trim(whole.String() + last), extra, true
		}
		if extra == len(following) || nextSetting.MatchString(following[extra]) {
			return "", extra, false
		}
		whole.WriteString(line + "\n")
		line = following[extra]
		extra++
	}
}

// beforeClosing cuts line at the first quote that only a comment follows.
func beforeClosing(line, closing string) (string, bool) {
	line = strings.TrimRight(line, " \t")
	for _, at := range comment.FindAllStringIndex(line, -1) {
		if value, ok := strings.CutSuffix(strings.TrimRight(line[:at[0]], " \t"), closing); ok {
			return value, true
		}
	}
	return strings.CutSuffix(line, closing)
}

func withoutComment(s string) string {
	if at := comment.FindStringIndex(s); at != nil {
		return s[:at[0]]
	}
	return s
}
