package topickind

import "github.com/holdline/holdline/internal/jsonscan"

// Progress is how far a conversation, or one of its participants, has come.
type Progress int

// The steps of Progress, in order.
const (
	InProgress Progress = iota
	// WrappingUp means that the talking is over and after-call work is not.
	WrappingUp
	Over
)

func conversationOver(body jsonscan.Value) bool { return ConversationProgress(body) == Over }

// ConversationProgress is that of the participant who has come least far.
func ConversationProgress(body jsonscan.Value) Progress {
	least, anyone := Over, false
	for participant := range body.Inside("participants").Elements() {
		least, anyone = min(least, participantProgress(participant)), true
		if least == InProgress {
			break
		}
	}
	if !anyone {
		return InProgress
	}
	return least
}

// HasLeft reports whether a participant has an endTime, or only communications that are over.
func HasLeft(participant jsonscan.Value) bool { return participantProgress(participant) != InProgress }

// participant gathers the signs of progress. The per-media topics have them on
// the participant itself, and the others also on its calls, chats and so on.
type participant struct {
	left             bool // it has an endTime
	finalState, live bool // some communication is over; some is not
	codeRequired     bool // wrapupRequired, which holds only if it answered
	answered         bool
	workBegun        bool
	workPending      bool
	workEnded        bool // it has an endAcwTime
	wrapped          bool
}

func participantProgress(v jsonscan.Value) Progress {
	var p participant
	for name, member := range v.Members() {
		if string(name) == "endTime" {
			p.left = hasText(member)
		}
		p.note(name, member)
		for communication := range member.Elements() {
			for name, member := range communication.Members() {
				p.note(name, member)
			}
		}
	}
	switch {
	case !p.left && (p.live || !p.finalState):
		return InProgress
	case p.workEnded:
		return Over
	case p.workPending, !p.wrapped && (p.workBegun || p.codeRequired && p.answered):
		return WrappingUp
	}
	return Over
}

// note takes in a member of the participant or of one of its communications.
func (p *participant) note(name []byte, v jsonscan.Value) {
	switch string(name) {
	case "state":
		final := isOneOf(v, "disconnected", "terminated")
		p.finalState, p.live = p.finalState || final, p.live || !final && hasText(v)
	case "connectedTime", "afterCallWorkRequired":
		p.answered = p.answered || hasText(v) || isTrue(v)
	case "wrapupRequired":
		p.codeRequired = p.codeRequired || isTrue(v)
	case "startAcwTime":
		p.workBegun = p.workBegun || hasText(v)
	case "endAcwTime":
		p.workEnded = p.workEnded || hasText(v)
	case "wrapupSkipped":
		p.wrapped = p.wrapped || isTrue(v)
	case "wrapup": // an agent may pick a provisional code during the call
		p.wrapped = p.wrapped || hasText(v.Get("code")) && !isTrue(v.Get("provisional"))
	case "afterCallWork":
		state := v.Get("state")
		p.workBegun = p.workBegun || hasText(v.Get("startTime"))
		p.workPending = p.workPending || isOneOf(state, "pending")
		p.wrapped = p.wrapped || isOneOf(state, "complete", "skipped") || hasText(v.Get("endTime"))
	}
}

func hasText(v jsonscan.Value) bool { return len(v.Text()) > 0 }
