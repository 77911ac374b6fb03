// Package topickind says, for each kind of topic, how its events add up to
// current state: what tells its entries apart, when an entry ends, and where its
// state can be read again. Everything here is a pure function of an event, so
// that every pod derives the same state from the same log.
package topickind

import (
	"bytes"
	"strings"
	"time"

	"github.com/tidwall/gjson"

	"github.com/holdline/holdline/internal/jsonscan"
)

// Source names the REST calls that give a kind's current state.
type Source int

// The sources.
const (
	NoSource Source = iota
	Presence
	RoutingStatus
	Activity
	ConversationSummary
	QueueMetrics
	QueueConversations
	// StoredConversations can update or end a conversation, and cannot find one.
	StoredConversations
)

// Kind is one entry of the table.
type Kind struct {
	// Pattern has * for one segment and may end in > for the rest. It is matched
	// without regard to case, and spelt as events spell it.
	Pattern string
	Source  Source

	entity  func(body jsonscan.Value) jsonscan.Value // nil: the topic is about one thing
	ended   func(body jsonscan.Value) bool           // nil: no event ends an entry
	time    func(body jsonscan.Value) time.Time      // nil: the last to arrive is the latest
	metrics func(topic string, body jsonscan.Value, visit figureFunc)
}

// kinds is searched in order, so the busiest come first.
var kinds = []Kind{
	{Pattern: "v2.users.*.presence", Source: Presence, time: presenceTime},
	{Pattern: "v2.users.*.routingStatus", Source: RoutingStatus, time: routingTime},
	{Pattern: "v2.routing.queues.*.conversations", Source: QueueConversations, entity: id, ended: conversationOver},
	{Pattern: "v2.analytics.queues.*.observations", Source: QueueMetrics, entity: mediaType, metrics: intervalMetrics},
	{Pattern: "v2.users.*.activity", Source: Activity, time: activityTime},
	{Pattern: "v2.users.*.conversationsummary", Source: ConversationSummary},
	{Pattern: "v2.routing.queues.*.conversations.>", Source: StoredConversations, entity: id, ended: conversationOver},
	{Pattern: "v2.users.*.conversations", Source: StoredConversations, entity: id, ended: conversationOver},
	{Pattern: "v2.users.*.conversations.>", Source: StoredConversations, entity: id, ended: conversationOver},
	{Pattern: "v2.analytics.*.*.observations.details", entity: mediaType, metrics: detailMetrics},
	{Pattern: "v2.analytics.>", entity: mediaType, metrics: intervalMetrics},
	{Pattern: "v2.routing.queues.*.users", entity: member},
	{Pattern: "v2.taskmanagement.workitems.*.*", entity: id, ended: workItemOver},
	{Pattern: "v2.workforcemanagement.*.*.adherence", entity: user, ended: leftManagementUnit},
}

// other keeps the latest event of the topic.
var other Kind

// Of returns a topic's kind, which the caller must not change.
func Of(topic string) *Kind {
	if len(topic) < 3 || !strings.EqualFold(topic[:3], "v2.") {
		return &other
	}
	for i := range kinds {
		if matches(kinds[i].Pattern[3:], topic[3:]) {
			return &kinds[i]
		}
	}
	return &other
}

func matches(pattern, topic string) bool {
	for pattern != ">" {
		want, patternRest, morePattern := strings.Cut(pattern, ".")
		got, topicRest, moreTopic := strings.Cut(topic, ".")
		if want != "*" && !strings.EqualFold(want, got) {
			return false
		}
		if !morePattern || !moreTopic {
			return morePattern == moreTopic
		}
		pattern, topic = patternRest, topicRest
	}
	return true
}

// Spell returns a topic of this kind in the letter case of Pattern, if it is one
// that a re-read emits. Any other stays as it is.
func (k *Kind) Spell(topic string) string {
	if k.Source == NoSource || strings.HasSuffix(k.Pattern, ">") {
		return topic
	}
	before, after, _ := strings.Cut(k.Pattern, "*")
	if strings.HasPrefix(topic, before) && strings.HasSuffix(topic, after) {
		return topic
	}
	return before + strings.Split(topic, ".")[strings.Count(before, ".")] + after
}

// maxEntity bounds an entity, which becomes a key.
const maxEntity = 1024

// Shared reports whether several things share each topic of this kind.
func (k *Kind) Shared() bool { return k.entity != nil }

// Entity names the thing that an eventBody is about, and says whether it ends.
func (k *Kind) Entity(body jsonscan.Value) (entity string, ended bool) {
	if k.entity == nil {
		return "", false
	}
	text := k.entity(body).Text()
	return string(text[:min(len(text), maxEntity)]), k.ended != nil && k.ended(body)
}

// Body returns the eventBody of a stored frame, or nil if it has none.
func Body(frame []byte) jsonscan.Value {
	if !gjson.ValidBytes(frame) {
		return nil
	}
	return jsonscan.Value(bytes.TrimSpace(frame)).Get("eventBody")
}

// BodyOfValid is Body for a frame that is known to be valid JSON, and only to pick members
// from. Checking a whole conversation again, or finding its end, would cost more than reading it.
func BodyOfValid(frame []byte) jsonscan.Value {
	return jsonscan.Value(bytes.TrimSpace(frame)).Inside("eventBody")
}

func id(body jsonscan.Value) jsonscan.Value        { return body.Get("id") }
func user(body jsonscan.Value) jsonscan.Value      { return body.Get("user").Get("id") }
func mediaType(body jsonscan.Value) jsonscan.Value { return body.Get("group").Get("mediaType") }

func member(body jsonscan.Value) jsonscan.Value {
	if own := id(body); own != nil {
		return own
	}
	return user(body)
}

func workItemOver(body jsonscan.Value) bool {
	return isOneOf(body.Get("statusCategory"), "closed") || isOneOf(body.Get("operation"), "delete", "purge")
}

func leftManagementUnit(body jsonscan.Value) bool {
	return isTrue(body.Get("removedFromManagementUnit"))
}

func isTrue(v jsonscan.Value) bool { return string(v) == "true" }

func isOneOf(v jsonscan.Value, words ...string) bool {
	text := v.Text()
	for _, word := range words {
		if bytes.EqualFold(text, []byte(word)) {
			return true
		}
	}
	return false
}
