package consumer_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"

	"github.com/coder/websocket"
	"github.com/coder/websocket/wsjson"

	"github.com/holdline/holdline/consumer"
)

func ExampleRun() {
	server := httptest.NewServer(http.HandlerFunc(flakyServer))
	defer server.Close()

	cursor := uint64(40) // as stored by the last run
	err := consumer.Run(context.Background(), consumer.Options{
		URL:      server.URL,
		Topics:   []string{"nice.agentStatus.*"},
		After:    &cursor,
		OnCursor: func(id uint64) { cursor = id },
	}, func(_ context.Context, e consumer.Event) error {
		if e.Gap != nil {
			fmt.Println(e.SequenceID, "gap:", e.Gap.Reason)
		} else {
			fmt.Println(e.SequenceID, e.Topic, string(e.Data))
		}
		return nil
	})
	if refusal, ok := errors.AsType[*consumer.Error](err); ok {
		fmt.Println(refusal.Code, "at", cursor)
	}
	// Output:
	// 41 nice.agentStatus.7 {"state":"Available"}
	// 45 gap: stale
	// CURSOR_EXPIRED at 45
}

// flakyServer stands in for holdline, and hangs up after each record.
func flakyServer(w http.ResponseWriter, r *http.Request) {
	conn, err := websocket.Accept(w, r, nil)
	if err != nil {
		return
	}
	defer conn.CloseNow()
	var first struct{ LastSequenceID int }
	_ = wsjson.Read(r.Context(), conn, &first)
	next := map[int]string{
		40: `{"type":"EVENT","sequenceId":41,"topic":"nice.agentStatus.7","data":{"state":"Available"}}`,
		41: `{"type":"GAP","sequenceId":45,"reason":"stale"}`,
		45: `{"type":"ERROR","code":"CURSOR_EXPIRED"}`,
	}
	_ = conn.Write(r.Context(), websocket.MessageText, []byte(frame("READY", first.LastSequenceID)))
	_ = conn.Write(r.Context(), websocket.MessageText, []byte(next[first.LastSequenceID]))
}
