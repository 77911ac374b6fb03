package cork

import (
	"crypto/sha1"
	"encoding/base64"
	"errors"
	"net/http"
	"strings"
)

// From RFC 6455 sections 1.3 and 4.1.
const (
	acceptSuffix = "258EAFA5-E914-47DA-95CA-C5AB0DC85B11"
	keyBytes     = 16
)

// Accept upgrades the request into c, with no extension or subprotocol. It does not
// check the origin. After an error the request has been answered.
//
// The handshake is not gobwas/ws's, which answers 400 where released clients get 426, and
// reads only the first of several Connection headers.
func (c *Conn) Accept(w http.ResponseWriter, r *http.Request) error {
	h, key := w.Header(), strings.Join(r.Header.Values("Sec-WebSocket-Key"), ",")
	if status, problem := checkUpgrade(h, r, key); problem != "" {
		http.Error(w, problem, status)
		return errors.New(problem)
	}
	sum := sha1.Sum([]byte(key + acceptSuffix))
	offerUpgrade(h)
	h.Set("Sec-WebSocket-Accept", base64.StdEncoding.EncodeToString(sum[:]))
	w.WriteHeader(http.StatusSwitchingProtocols)
	early, err := c.hijack(w)
	if err == nil {
		c.startReading(early)
	}
	return err
}

// checkUpgrade says what is wrong with r, if anything, and sets the refusal's headers in h.
func checkUpgrade(h http.Header, r *http.Request, key string) (status int, problem string) {
	nonce, err := base64.StdEncoding.DecodeString(key)
	switch {
	case !r.ProtoAtLeast(1, 1):
		return http.StatusUpgradeRequired, "a WebSocket needs HTTP/1.1 on the way to this pod"
	case !lists(r.Header, "Connection", "Upgrade"), !lists(r.Header, "Upgrade", "websocket"):
		offerUpgrade(h)
		return http.StatusUpgradeRequired, `a WebSocket needs the headers "Connection: Upgrade" and "Upgrade: websocket", which a proxy must pass on`
	case r.Method != http.MethodGet:
		h.Set("Allow", http.MethodGet)
		return http.StatusMethodNotAllowed, "a WebSocket is opened with GET"
	case r.Header.Get("Sec-WebSocket-Version") != "13":
		h.Set("Sec-WebSocket-Version", "13")
		return http.StatusBadRequest, "Sec-WebSocket-Version must be 13"
	case err != nil || len(nonce) != keyBytes:
		return http.StatusBadRequest, "there must be one Sec-WebSocket-Key, of 16 bytes in base64"
	}
	return 0, ""
}

func offerUpgrade(h http.Header) {
	h.Set("Connection", "Upgrade")
	h.Set("Upgrade", "websocket")
}

// lists reports whether token is among the comma-separated values of a header.
func lists(h http.Header, name, token string) bool {
	for listed := range strings.SplitSeq(strings.Join(h.Values(name), ","), ",") {
		if strings.EqualFold(strings.TrimSpace(listed), token) {
			return true
		}
	}
	return false
}
