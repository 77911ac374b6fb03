package platforms

import "time"

// Reason names why a link ended or could not be opened. It appears in GAP
// records and as a metric label.
type Reason string

// The reasons that adapters give. The supervisor adds those of its own checks.
const (
	Closed            Reason = "closed"             // the socket ended
	Unreachable       Reason = "unreachable"        // no answer, or one that is no use
	Throttled         Reason = "throttled"          // a 429, or the pause after one
	LoginFailed       Reason = "login_failed"       // the credentials were refused
	TokenExpired      Reason = "token_expired"      // the token expired or was revoked
	Forbidden         Reason = "forbidden"          // a permission is missing
	ChannelLost       Reason = "channel_lost"       // the channel expired or was evicted
	SubscriptionsLost Reason = "subscriptions_lost" // the channel lives, its topics do not
	SequenceStuck     Reason = "sequence_stuck"     // a direct stream's counter stopped
	OverCapacity      Reason = "over_capacity"      // more topics or channels than allowed
)

// Failure is an error with a Reason. Any other error counts as Closed from
// Read and as Unreachable from elsewhere. No error of an adapter holds a
// secret, a token, a channel id or an event body.
type Failure struct {
	Reason Reason
	// Since, if set, is when events may have begun to go missing although the
	// link looked alive.
	Since time.Time
	// RetryAt, if set, is the earliest time at which trying again is of use.
	RetryAt time.Time
	Err     error
}

func (f *Failure) Error() string { return string(f.Reason) + ": " + f.Err.Error() }

func (f *Failure) Unwrap() error { return f.Err }
