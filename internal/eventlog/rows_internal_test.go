package eventlog

import (
	"errors"
	"testing"
)

func TestRowsAreFoundAmongTheHeadersThatTheStreamsLeaderGives(t *testing.T) {
	for block, want := range map[string]string{
		"":                                   "",
		"NATS/1.0\r\nNats-Msg-Id: a\r\n\r\n": "",
		"NATS/1.0\r\nA: b\r\nHoldline-Rows: cm93\r\n\r\n": "cm93",
	} {
		if got := rowsIn([]byte(block)); got != want {
			t.Errorf("%q gave %q", block, got)
		}
	}
	if _, err := decodeRows("not base64!"); !errors.Is(err, errCorrupt) {
		t.Errorf("a damaged header gave %v", err)
	}
}
