package genesys

import (
	"bytes"
	"strings"

	"github.com/holdline/holdline/platforms"
	"github.com/holdline/holdline/platforms/internal/fault"
	"github.com/holdline/holdline/platforms/internal/fingerprint"
)

// maxName bounds the topic and the entity of an event, which become keys.
const maxName = 1024

// parseFrame interprets valid JSON that came on the channel with this id. A
// failure means that the channel is dead.
func parseFrame(data []byte, channelID string) (platforms.Message, *platforms.Failure) {
	var name, body, metadata, result value
	for member, v := range value(bytes.TrimSpace(data)).members() {
		switch string(member) {
		case "topicName":
			name = v
		case "eventBody":
			body = v
		case "metadata":
			metadata = v
		case "result":
			result = v
		}
	}
	topic := string(name.text())
	switch {
	case topic == "" && result != nil:
		return parseResult(result)
	case topic == "" || len(topic) > maxName:
		return platforms.Message{Kind: platforms.Malformed}, nil
	case strings.EqualFold(topic, "channel.metadata"):
		if bytes.EqualFold(body.get("message").text(), []byte("pong")) {
			return platforms.Message{Kind: platforms.ProbeAnswer}, nil
		}
		return platforms.Message{Kind: platforms.Live}, nil
	case hasPrefixFold(topic, systemPrefix):
		return parseNotice(topic[len(systemPrefix):], body, channelID)
	}
	// The platform ignores case. Current state does not, and must file this event
	// and the re-read ones under one name.
	if user, ok := strings.CutSuffix(topic, ".routingstatus"); ok {
		topic = user + ".routingStatus"
	}
	event := platforms.Event{Topic: topic, Data: data, Print: fingerprint.Of(topic, body, metadata.get("CorrelationId").text())}
	event.Entity, event.Ended = entityOf(topic, body)
	return platforms.Message{Kind: platforms.Live, Events: []platforms.Event{event}}, nil
}

// parseResult interprets a frame that has a status in place of a topic.
func parseResult(result value) (platforms.Message, *platforms.Failure) {
	switch status := string(bytes.Trim(result, `"`)); status {
	case "401":
		return platforms.Message{}, fault.New(platforms.TokenExpired, "the socket says that its token is not valid")
	case "403", "404", "410":
		return platforms.Message{}, fault.New(platforms.ChannelLost, "the socket says that its channel is gone (%s)", status)
	}
	return platforms.Message{Kind: platforms.ProbeAnswer}, nil // it answers something that we sent
}

const systemPrefix = "v2.system."

func parseNotice(name string, body value, channelID string) (platforms.Message, *platforms.Failure) {
	kind, about, _ := strings.Cut(name, ".")
	switch strings.ToLower(kind) {
	case "socket_closing":
		return platforms.Message{Kind: platforms.Closing}, nil
	case "token_revoked":
		return platforms.Message{}, fault.New(platforms.TokenExpired, "the platform revoked the channel's token")
	case "no_longer_subscribed":
		// A notice may be about another channel, such as one that we have left.
		named := string(body.get("channelId").text())
		if about+named == "" || strings.EqualFold(about, channelID) || strings.EqualFold(named, channelID) {
			return platforms.Message{}, fault.New(platforms.ChannelLost, "the platform gave the channel's place to another")
		}
	}
	return platforms.Message{Kind: platforms.Live}, nil
}

// entityOf tells apart the things that share a topic.
func entityOf(topic string, body value) (entity string, ended bool) {
	var id value
	switch {
	case hasPrefixFold(topic, "v2.analytics."):
		id = body.get("group").get("mediaType")
	case isConversations(topic):
		id, ended = body.get("id"), allLeft(body.get("participants"))
	case hasPrefixFold(facet(topic, queuePrefix), "users"):
		id = body.get("id")
	}
	text := id.text()
	return string(text[:min(len(text), maxName)]), ended
}

const (
	userPrefix  = "v2.users."
	queuePrefix = "v2.routing.queues."
)

// isConversations reports whether each event of the topic is one conversation.
func isConversations(topic string) bool {
	kind := facet(topic, queuePrefix)
	if kind == "" {
		kind = facet(topic, userPrefix)
	}
	kind, _, _ = strings.Cut(kind, ".")
	return strings.EqualFold(kind, "conversations")
}

// facet returns what follows prefix and the id after it, if topic begins so.
func facet(topic, prefix string) string {
	if !hasPrefixFold(topic, prefix) {
		return ""
	}
	_, after, _ := strings.Cut(topic[len(prefix):], ".")
	return after
}

func hasPrefixFold(s, prefix string) bool {
	return len(s) >= len(prefix) && strings.EqualFold(s[:len(prefix)], prefix)
}

// allLeft reports whether a conversation with these participants is over.
func allLeft(participants value) bool {
	over := false
	for participant := range participants.elements() {
		if over = hasLeft(participant); !over {
			break
		}
	}
	return over
}

// hasLeft reports whether a participant has an end time, or states that are all
// final: its own on the per-media topics, else those of its calls, chats and so on.
func hasLeft(participant value) bool {
	final, live := false, false
	note := func(state value) {
		switch s := state.text(); {
		case bytes.EqualFold(s, []byte("disconnected")), bytes.EqualFold(s, []byte("terminated")):
			final = true
		case len(s) > 0:
			live = true
		}
	}
	for name, v := range participant.members() {
		switch string(name) {
		case "endTime":
			if len(v.text()) > 0 {
				return true
			}
		case "state":
			note(v)
		default:
			for communication := range v.elements() {
				note(communication.get("state"))
			}
		}
	}
	return final && !live
}
