package upstream

import (
	"net/http"
	"net/http/httptest"
	"testing"
	"testing/synctest"
)

// inProcess is a transport that calls a handler.
type inProcess struct{ http.Handler }

func (p inProcess) RoundTrip(request *http.Request) (*http.Response, error) {
	recorder := httptest.NewRecorder()
	p.ServeHTTP(recorder, request)
	return recorder.Result(), nil
}

func TestRetriesWithoutSocketsOrSleep(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		down := answer(http.StatusBadGateway, "")
		c := must(NewVia(inProcess{inTurn(down, down, newMockNode(2).handler(t, "eth"))}, "http://upstream.invalid"))
		defer c.Close()
		if head := must(c.Head(t.Context())); head != 2 {
			t.Errorf("the head is %d, want 2", head)
		}
	})
}
