// Package endpoint stands in for an ordinary hosted JSON-RPC endpoint: one that is
// far away, has limits, and offers no debug_ method.
package endpoint

import (
	"bytes"
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"sync"
	"testing"
	"time"
)

// Settings say how an endpoint differs from the node behind it.
type Settings struct {
	RoundTrip time.Duration
	// Lacks are the beginnings of the methods that it does not have, beside debug_.
	Lacks []string
	// Offers is one debug_ method that it has after all.
	Offers string
}

// Endpoint counts the calls that reach it. It is safe for concurrent use.
type Endpoint struct {
	URL string

	mu    sync.Mutex
	calls []Call
}

// Call is a JSON-RPC call.
type Call struct {
	Method string
	Params []json.RawMessage
}

// Serve puts an endpoint before a node, on loopback.
func Serve(t testing.TB, node http.Handler, settings Settings) *Endpoint {
	e := new(Endpoint)
	server := httptest.NewServer(http.HandlerFunc(func(out http.ResponseWriter, request *http.Request) {
		body, _ := io.ReadAll(request.Body)
		calls := make([]Call, 1)
		if json.Unmarshal(body, &calls[0]) != nil {
			_ = json.Unmarshal(body, &calls) // the node will complain
		}
		e.mu.Lock()
		e.calls = append(e.calls, calls...)
		e.mu.Unlock()
		for _, method := range append([]string{"debug_"}, settings.Lacks...) {
			body = bytes.ReplaceAll(body, []byte(`"`+method), []byte(`"no`+method))
		}
		if settings.Offers != "" {
			body = bytes.ReplaceAll(body, []byte(`"no`+settings.Offers), []byte(`"`+settings.Offers))
		}
		time.Sleep(settings.RoundTrip)
		request.Body, request.ContentLength = io.NopCloser(bytes.NewReader(body)), int64(len(body))
		node.ServeHTTP(out, request)
	}))
	t.Cleanup(server.Close)
	e.URL = server.URL
	return e
}

// Take returns the calls since the last Take, by method.
func (e *Endpoint) Take() map[string][]Call {
	e.mu.Lock()
	defer e.mu.Unlock()
	byMethod := make(map[string][]Call)
	for _, call := range e.calls {
		byMethod[call.Method] = append(byMethod[call.Method], call)
	}
	e.calls = nil
	return byMethod
}
