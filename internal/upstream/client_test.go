package upstream

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"slices"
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
	node := newMockNode(9).handler(t, "eth", "debug")
	faults := []http.HandlerFunc{
		answer(http.StatusServiceUnavailable, ""),
		answer(http.StatusTooManyRequests, ""),
		answer(http.StatusOK, rpcError(codeRateLimit, "limit exceeded")),
		answer(http.StatusOK, `{"jsonrpc":"2.0","id":1,"result":{"par`),
		hangUp,
	}
	var requests atomic.Int64
	c := dial(t, serve(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if n := int(requests.Add(1)); n%7 < 2 {
			faults[n%len(faults)](w, r)
		} else {
			node.ServeHTTP(w, r)
		}
	})))
	if got, err := names(t.Context(), t, c, 1, 9, nil); got != "a1 a2 a3 a4 a5 a6 a7 a8 a9" || err != nil {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestGivesUp(t *testing.T) {
	const methods = 2 // of the witness's forms
	for _, c := range []struct {
		handler  http.HandlerFunc
		requests int64
		want     string
		is       error
	}{
		{answer(http.StatusBadGateway, ""), int64(defaultTiming.tries), "HTTP 502 Bad Gateway (tried 5 times)", nil},
		{answer(http.StatusUnauthorized, "invalid\n project id\n"), 1, `HTTP 401 Unauthorized: "invalid project id"`, nil},
		{answer(http.StatusBadRequest, rpcError(-32600, "upgrade to a paid plan")), 1, `HTTP 400 Bad Request: "upgrade to a paid plan"`, nil},
		{answer(http.StatusOK, "<html>"), int64(defaultTiming.tries), "not JSON-RPC", nil},
		{answer(http.StatusOK, rpcError(-32000, "out of memory")), int64(defaultTiming.tries), "out of memory", nil},
		{answer(http.StatusOK, rpcError(codePruned, "gone")), 1, "gone", ErrPruned},
		{answer(http.StatusInternalServerError, rpcError(codePruned, "gone")), 1, "gone", ErrPruned},
		{answer(http.StatusOK, rpcError(-32000, "historical state is not available")), 1, "historical state", ErrPruned},
		{answer(http.StatusOK, rpcError(codeNoMethod, "no")), methods, `the node says "no"`, errUnsupported},
		{answer(http.StatusBadRequest, rpcError(-32600, "Unsupported method: debug_executionWitness")), methods, "Unsupported method", errUnsupported},
		{answer(http.StatusOK, `{"result":"`+strings.Repeat("0", 1<<16)), 1, "larger than the limit", nil},
		{answer(http.StatusOK, `{"result":{"headers":[]}}`), 1, "no headers", nil},
		{answer(http.StatusOK, `{"error":{"code":-32005,"message":"daily limit","data":{"backoff_seconds":7200}}}`), 1, "pause of 2h", nil},
	} {
		var requests atomic.Int64
		client := dial(t, serve(t, counted(c.handler, &requests)))
		client.endpoints[0].transport.limit = 1 << 12
		err := client.Witness(t.Context(), newMockNode(1).chain[1], acceptAny)
		if wantError(t, err, c.want); requests.Load() != c.requests || c.is != nil && !errors.Is(err, c.is) {
			t.Errorf("%v after %d requests; want %v after %d", err, requests.Load(), c.is, c.requests)
		}
	}
}

func TestWaitsAsLongAsARateLimitSays(t *testing.T) {
	const pause = 50 * time.Millisecond
	for name, limit := range map[string]http.HandlerFunc{
		"Retry-After": func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Retry-After", "0.05")
			w.WriteHeader(http.StatusTooManyRequests)
		},
		"data":          answer(http.StatusOK, `{"error":{"code":-32005,"message":"slow","data":{"backoff_seconds":0.05}}}`),
		"data.rate":     answer(http.StatusOK, `{"error":{"code":-32005,"message":"slow","data":{"rate":{"backoff_seconds":0.05}}}}`),
		"in HTTP error": answer(http.StatusTooManyRequests, `{"error":{"code":-32005,"message":"slow","data":{"backoff_seconds":"0.05"}}}`),
	} {
		c, start := dial(t, serve(t, inTurn(limit, newMockNode(2).handler(t, "eth")))), time.Now()
		if head, err := c.Head(t.Context()); head != 2 || err != nil || time.Since(start) < pause {
			t.Errorf("%s: %d, %v after %s", name, head, err, time.Since(start))
		}
	}
	if got := parseRetryAfter(time.Now().Add(time.Hour).UTC().Format(http.TimeFormat)); got < 50*time.Minute || got > time.Hour {
		t.Errorf("a date in an hour gives a pause of %s", got)
	}
}

func TestOutlastsARateLimit(t *testing.T) {
	limited := slices.Repeat([]http.Handler{answer(http.StatusOK, rpcError(codeRateLimit, "slow"))}, 3*defaultTiming.triesInOutage)
	c := dial(t, serve(t, inTurn(append(limited, newMockNode(2).handler(t, "eth"))...)))
	if head, err := c.Head(t.Context()); head != 2 || err != nil {
		t.Errorf("got %d, %v", head, err)
	}
}

func TestAPauseHoldsForEveryRequest(t *testing.T) {
	var requests atomic.Int64
	c := dial(t, serve(t, counted(answer(http.StatusOK, `{"error":{"code":-32005,"message":"slow","data":{"backoff_seconds":3000}}}`), &requests)))
	c.timing.rateLimit = time.Hour
	for range 3 {
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		_, err := c.Head(ctx)
		cancel()
		wantError(t, err, "for a pause")
	}
	if requests.Load() != 1 {
		t.Errorf("%d requests, want 1", requests.Load())
	}
}

func TestAMissingMethodIsNotAskedForAgain(t *testing.T) {
	mock := newMockNode(1)
	c := dial(t, serve(t, mock.handler(t, "eth")))
	for range 3 {
		wantError(t, c.Witness(t.Context(), mock.chain[1], acceptAny), "debug_executionWitness does not exist")
	}
	if got := c.Counts(); got.Calls != 2 || got.Errors != 0 {
		t.Errorf("the counts are %+v, want one call for each of two methods, and no error", got)
	}
}

func TestTimesOut(t *testing.T) {
	c := dial(t, serve(t, hang))
	c.timing.call = 10 * time.Millisecond
	_, err := c.Head(t.Context())
	wantError(t, err, "no answer in time (tried 5 times)")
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
	plain := func(w http.ResponseWriter, r *http.Request) {
		answer(http.StatusForbidden, fmt.Sprint("no entry to ", r.URL, " for ", r.Header.Get("Authorization")))(w, r)
	}
	for _, handler := range []http.HandlerFunc{echo(http.StatusOK), echo(http.StatusInternalServerError), plain, hangUp} {
		server := httptest.NewServer(handler)
		c := dial(t, "http://secretuser:secret@"+server.Listener.Addr().String()+"/v3/secretpath?key=secretquery")
		_, err := c.Head(t.Context())
		wantError(t, err, server.URL)
		fmt.Fprintln(&shown, c, err, c.SendRawTransaction(t.Context(), nil))
		server.Close()
	}
	for _, url := range []string{"ftp://u:secret@host", "http://u:secret@host:port/", "http://u:secret@/"} {
		_, err := New(url)
		wantError(t, err, "must look like")
		fmt.Fprintln(&shown, err)
	}
	for _, part := range []string{"secret", "user", "***path", "query", "c2VjcmV0"} {
		if strings.Contains(shown.String(), part) {
			t.Errorf("%q is in:\n%s", part, &shown)
		}
	}
}
