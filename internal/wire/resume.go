package wire

import "encoding/json"

// ResumeRequest is the body of a POST to ResumePath.
type ResumeRequest struct {
	LastSequenceID  *uint64  `json:"lastSequenceId,omitempty"`
	ClientSessionID string   `json:"clientSessionId,omitempty"`
	Topics          []string `json:"topics,omitempty"`
	// WindowMs bounds the answer in time, from the first missed event. Zero
	// leaves only the size cap.
	WindowMs uint64 `json:"requestedDeltaWindowMs,omitempty"`
}

// ResumeResponse answers a ResumeRequest.
type ResumeResponse struct {
	// Events holds EVENT and GAP frames.
	Events []json.RawMessage `json:"events"`
	// SequenceID is the cursor for the next call.
	SequenceID uint64 `json:"sequenceId"`
	HasMore    bool   `json:"hasMore"`
}
