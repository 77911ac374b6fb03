package rows

import (
	"bytes"
	"cmp"
	"strings"
	"time"

	"github.com/holdline/holdline/internal/jsonscan"
	"github.com/holdline/holdline/internal/topickind"
	"github.com/holdline/holdline/platforms"
)

func niceKey(topic string) key {
	if id, ok := strings.CutPrefix(topic, "nice.agentStatus."); ok {
		return key{agents, id}
	}
	if id, ok := strings.CutPrefix(topic, "nice.queueMetrics."); ok {
		return key{queues, id}
	}
	return key{}
}

func newNICESubject(family string) subject { return &niceSubject{family: family} }

// niceSubject is an agent or a skill. CXone's own row says all there is to say of it.
type niceSubject struct {
	family string
	data   []byte
}

func (s *niceSubject) take(e platforms.Event) bool {
	s.data = e.Data
	if e.Ended {
		s.data = nil
	}
	return true
}

func (*niceSubject) inherit([]byte, time.Time) {}

func (s *niceSubject) row(id string, _ Directory) []byte {
	if s.data == nil {
		return nil
	}
	f := fieldsOf(s.data)
	switch {
	case strings.EqualFold(f.isActive, "false"): // CXone deactivates where others delete.
		return nil
	case s.family == agents:
		return f.agent(id).encode()
	}
	return f.queue(id).encode()
}

// niceFields are all that is read of a row, so nothing about a caller can get further.
type niceFields struct {
	isActive                                                                string
	firstName, lastName, stateName, isACW, outState, startDate              string
	skillName, queueCount, contactsActive, earliest, mediaID, mediaTypeName string
}

// fieldsOf reads the names of every version of the API, in any letter case, and takes
// numbers and booleans with or without quotes.
func fieldsOf(data []byte) (f niceFields) {
	for name, v := range jsonscan.Value(bytes.TrimSpace(data)).Members() {
		field := f.named(string(bytes.ToLower(name)))
		switch {
		case field == nil, v[0] == 'n', v[0] == '{', v[0] == '[':
		case v[0] == '"':
			*field = strings.TrimSpace(text(v))
		default:
			*field = string(v)
		}
	}
	return f
}

func (f *niceFields) named(name string) *string {
	switch name {
	case "isactive":
		return &f.isActive
	case "firstname":
		return &f.firstName
	case "lastname":
		return &f.lastName
	case "agentstatename":
		return &f.stateName
	case "isacw":
		return &f.isACW
	case "outstatedescription":
		return &f.outState
	case "startdate":
		return &f.startDate
	case "skillname":
		return &f.skillName
	case "queuecount":
		return &f.queueCount
	case "contactsactive":
		return &f.contactsActive
	case "earliestqueuetime":
		return &f.earliest
	case "mediatypeid", "mediatype":
		return &f.mediaID
	case "mediatypename", "medianame":
		return &f.mediaTypeName
	}
	return nil
}

var niceStates = map[string]string{
	"available": ready, "unavailable": notReady, "loggedin": notReady, "loggedout": offline,
	"inboundcontact": busy, "outboundcontact": busy, "inboundconsult": busy, "outboundconsult": busy, "dialer": busy,
}

func (f *niceFields) agent(id string) agentRow {
	state := cmp.Or(niceStates[squeeze(f.stateName)], unknown)
	if state != offline && strings.EqualFold(f.isACW, "true") {
		state = busy
	}
	return agentRow{
		ID: id, Name: textOrNull(strings.TrimSpace(f.firstName + " " + f.lastName)), State: state,
		Detail: textOrNull(f.outState), Since: timeOrNull(niceTime(f.startDate)),
	}
}

// niceMedia has Genesys's word for each media type, by CXone's id and by its name.
var niceMedia = map[string]string{
	"1": "email", "3": "chat", "4": "voice", "5": "voicemail", "6": "workitem", "9": "message",
	"phonecall": "voice", "digital": "message",
}

func (f *niceFields) queue(id string) queueRow {
	row := queueRow{ID: id, Name: textOrNull(f.skillName), counts: counts{countOf(f.queueCount), countOf(f.contactsActive)}}
	if row.Waiting == nil || *row.Waiting > 0 {
		row.OldestWaitingSince = timeOrNull(niceTime(f.earliest))
	}
	name := squeeze(f.mediaTypeName)
	if media := cmp.Or(niceMedia[f.mediaID], niceMedia[name], name); media != "" && len(media) <= maxMediaBytes && row.counts != (counts{}) {
		row.ByMedia = map[string]counts{media: row.counts}
	}
	return row
}

func squeeze(name string) string { return strings.ToLower(strings.ReplaceAll(name, " ", "")) }

func niceTime(value string) time.Time {
	if at := topickind.ParseTime(value); !at.IsZero() {
		return at
	}
	return instantOf(value)
}
