package wire

// CloseCode is the status of a WebSocket close frame from the server.
type CloseCode int

// The close codes. Each but CloseRestart follows an ERROR frame. A connection
// that ends with no close frame was cut, or missed a pong: reconnect and resume.
const (
	// CloseRestart ends a drain, after the CHECKPOINT. Resume on any pod.
	CloseRestart CloseCode = 1012
	// CloseTryLater follows UNAVAILABLE: the log or the token issuer could not
	// be asked. The request may be sound; back off and repeat it.
	CloseTryLater CloseCode = 1013
	// CloseBadRequest follows BAD_REQUEST. Repeating the request cannot help.
	CloseBadRequest CloseCode = 4400
	// CloseUnauthorized follows UNAUTHORIZED and TOKEN_EXPIRED. Get a new token.
	CloseUnauthorized CloseCode = 4401
	// CloseForbidden follows FORBIDDEN: the token does not cover the topic, the
	// session or SEND.
	CloseForbidden CloseCode = 4403
	// CloseSilent follows BAD_REQUEST when the first frame did not come in time.
	CloseSilent CloseCode = 4408
	// CloseCursorAhead follows CURSOR_AHEAD: this log never issued the id.
	CloseCursorAhead CloseCode = 4409
	// CloseCursorExpired follows CURSOR_EXPIRED: events after the id are gone.
	CloseCursorExpired CloseCode = 4410
	// CloseTooFast follows BAD_REQUEST past MaxFrameRate. Resume, and send less.
	CloseTooFast CloseCode = 4429
)
