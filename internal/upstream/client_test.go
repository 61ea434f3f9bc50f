package remote

import (
	"bytes"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"
)

func wantError(t *testing.T, err error, part string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), part) {
		t.Errorf("got error %v, want one with %q", err, part)
	}
}

func answer(status int, body string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(status)
		fmt.Fprint(w, body)
	}
}

func rpcError(code int, message string) string {
	return fmt.Sprintf(`{"jsonrpc":"2.0","id":1,"error":{"code":%d,"message":%q}}`, code, message)
}

func TestIdentity(t *testing.T) {
	node := newMockNode(2)
	c := dial(t, strings.TrimPrefix(serve(t, node.handler(t, "eth")), "http://"))
	if id, err := c.ChainID(t.Context()); id != 1337 || err != nil {
		t.Errorf("chain ID %d, %v", id, err)
	}
}

func TestRecoversFromFaults(t *testing.T) {
	node := newMockNode(3).handler(t, "eth", "debug")
	faults := []http.HandlerFunc{
		answer(http.StatusServiceUnavailable, ""),
		answer(http.StatusTooManyRequests, ""),
		answer(http.StatusOK, rpcError(-32005, "limit exceeded")),
		answer(http.StatusOK, `{"jsonrpc":"2.0","id":1,"result":{"par`),
		func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) },
	}
	var requests atomic.Int64
	c := dial(t, serve(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if n := int(requests.Add(1)); n%3 != 0 {
			faults[n%len(faults)](w, r)
		} else {
			node.ServeHTTP(w, r)
		}
	})))
	if got, err := names(t.Context(), t, c, 1, 3, nil); got != "a1 a2 a3" || err != nil {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestGivesUp(t *testing.T) {
	for _, c := range []struct {
		handler http.HandlerFunc
		tries   int64
		want    string
	}{
		{answer(http.StatusBadGateway, ""), maxTries, "failed 5 times: HTTP 502"},
		{answer(http.StatusUnauthorized, ""), 1, "HTTP 401"},
		{answer(http.StatusOK, "<html>"), maxTries, "not JSON-RPC"},
		{answer(http.StatusOK, rpcError(-32000, "historical state is not available")), maxTries, "historical state"},
		{answer(http.StatusOK, rpcError(codeNoMethod, "no")), 1, "does not offer debug_executionWitness"},
		{answer(http.StatusBadRequest, rpcError(-32600, "Unsupported method: debug_executionWitness")), 1, "does not offer"},
		{answer(http.StatusOK, `{"result":"`+strings.Repeat("0", 1<<16)), 1, "larger than the limit"},
	} {
		var tries atomic.Int64
		client := dial(t, serve(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			tries.Add(1)
			c.handler(w, r)
		})))
		client.transport.limit = 1 << 12
		_, err := client.call(t.Context(), witnessMethod, "0x1")
		if wantError(t, err, c.want); tries.Load() != c.tries {
			t.Errorf("%s: %d tries, want %d", c.want, tries.Load(), c.tries)
		}
	}
}

func TestNodeWithoutDebugAPI(t *testing.T) {
	_, err := names(t.Context(), t, dial(t, serve(t, newMockNode(1).handler(t, "eth"))), 1, 1, nil)
	wantError(t, err, "does not offer debug_executionWitness")
}

func TestTimesOut(t *testing.T) {
	c := dial(t, serve(t, http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body) // so that the server notices the client leave
		<-r.Context().Done()
	})))
	c.timing.call = 10 * time.Millisecond
	_, err := c.Head(t.Context())
	wantError(t, err, "failed 5 times: no answer in time")
}

func TestRedirects(t *testing.T) {
	other := serve(t, http.HandlerFunc(func(http.ResponseWriter, *http.Request) { t.Error("the other server was asked") }))
	mux := http.NewServeMux()
	mux.Handle("/node", newMockNode(2).handler(t, "eth"))
	mux.Handle("/here", http.RedirectHandler("/node", http.StatusTemporaryRedirect))
	mux.Handle("/away", http.RedirectHandler(other, http.StatusTemporaryRedirect))
	url := serve(t, mux)
	if head, err := dial(t, url+"/here").Head(t.Context()); head != 2 || err != nil {
		t.Errorf("on the same server: %d, %v", head, err)
	}
	_, err := dial(t, url+"/away").Head(t.Context())
	wantError(t, err, "redirects elsewhere")
}

func TestCredentialsAreSentButNotShown(t *testing.T) {
	var shown bytes.Buffer
	defer slog.SetDefault(slog.Default())
	slog.SetDefault(slog.New(slog.NewTextHandler(&shown, nil)))

	echo := func(status int) http.HandlerFunc {
		return func(w http.ResponseWriter, r *http.Request) {
			user, password, _ := r.BasicAuth()
			if password != "secret" {
				t.Errorf("the server got the password %q", password)
			}
			answer(status, rpcError(-32000, fmt.Sprint("bad key ", user, " ", password, " ", r.URL)))(w, r)
		}
	}
	hangUp := func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }
	for _, handler := range []http.HandlerFunc{echo(http.StatusOK), echo(http.StatusInternalServerError), hangUp} {
		server := httptest.NewServer(handler)
		c := dial(t, "http://secretuser:secret@"+server.Listener.Addr().String()+"/v3/secretpath?key=secretquery")
		_, err := c.Head(t.Context())
		wantError(t, err, server.URL)
		fmt.Fprintln(&shown, c, err)
		server.Close()
	}
	for _, url := range []string{"ftp://u:secret@host", "http://u:secret@host:port/", "http://u:secret@/"} {
		_, err := New(url)
		wantError(t, err, "must look like")
		fmt.Fprintln(&shown, err)
	}
	for _, part := range []string{"secret", "user", "***path", "query"} {
		if strings.Contains(shown.String(), part) {
			t.Errorf("%q is in:\n%s", part, &shown)
		}
	}
}
