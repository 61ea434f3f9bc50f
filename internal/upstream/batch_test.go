package upstream

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/crypto"
	"golang.org/x/time/rate"
)

const roundTrip = 50 * time.Millisecond

type codeCall struct {
	ID     int
	Params []json.RawMessage
}

// answer gives each account its address as its code.
func (c codeCall) answer() string {
	return fmt.Sprintf(`{"jsonrpc":"2.0","id":%d,"result":%s}`, c.ID, c.Params[0])
}

func (c codeCall) refuse(code int, message string) string {
	return fmt.Sprintf(`{"jsonrpc":"2.0","id":%d,"error":{"code":%d,"message":%q}}`, c.ID, code, message)
}

// codeServer serves eth_getCode without sockets, a round trip away.
type codeServer struct {
	// whole may answer a request itself, and says whether it has. each may refuse a call.
	whole func(out http.ResponseWriter, host string, calls []codeCall) bool
	each  func(index int, call codeCall) string

	mu                        sync.Mutex
	requests, calls, received int
}

func (s *codeServer) RoundTrip(request *http.Request) (*http.Response, error) {
	body, _ := io.ReadAll(request.Body)
	isBatch := bytes.HasPrefix(body, []byte("["))
	if !isBatch {
		body = fmt.Appendf(nil, "[%s]", body)
	}
	var calls []codeCall
	if err := json.Unmarshal(body, &calls); err != nil {
		return nil, err
	}
	s.mu.Lock()
	s.requests, s.calls = s.requests+1, s.calls+len(calls)
	s.mu.Unlock()
	if err := sleep(request.Context(), roundTrip); err != nil {
		return nil, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	out := httptest.NewRecorder()
	if s.whole == nil || !s.whole(out, request.URL.Host, calls) {
		answers := make([]string, len(calls))
		for i, call := range calls {
			answer := ""
			if s.each != nil {
				answer = s.each(i, call)
			}
			if answer == "" {
				answer = call.answer()
			}
			answers[len(calls)-1-i] = answer // a batch may come back in any order
		}
		if isBatch {
			fmt.Fprintf(out, "[%s]", strings.Join(answers, ","))
		} else {
			fmt.Fprint(out, answers[0])
		}
	}
	s.received += out.Body.Len()
	return out.Result(), nil
}

func askCode(ctx context.Context, c *Client, n int) error {
	address := common.Address{1, byte(n >> 8), byte(n)}
	_, err := c.CodeAt(ctx, common.Hash{1}, address, crypto.Keccak256Hash(address[:]))
	return err
}

// wave makes calls side by side, and returns how long they took on the bubble's clock.
func wave(t *testing.T, c *Client, count int) time.Duration {
	t.Helper()
	start := time.Now()
	var calls sync.WaitGroup
	for n := range count {
		calls.Go(func() {
			if err := askCode(t.Context(), c, n); err != nil {
				t.Errorf("call %d: %v", n, err)
			}
		})
	}
	calls.Wait()
	return time.Since(start)
}

func TestAWaveTakesOneRoundTrip(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		server := new(codeServer)
		c := must(NewVia(server, "http://a"))
		if took := wave(t, c, 400); took >= 2*roundTrip || server.requests != maxRequests {
			t.Errorf("it took %v and %d requests", took, server.requests)
		}
		if got, want := c.Counts(), (Counts{Calls: 400, Bytes: uint64(server.received)}); got != want {
			t.Errorf("the counts are %+v, want %+v", got, want)
		}
	})
}

func TestAdaptsToABatchLimit(t *testing.T) {
	over := func(limit int, refuse func(http.ResponseWriter, codeCall)) *codeServer {
		return &codeServer{whole: func(out http.ResponseWriter, _ string, calls []codeCall) bool {
			if len(calls) > limit {
				refuse(out, calls[0])
			}
			return len(calls) > limit
		}}
	}
	for name, server := range map[string]*codeServer{
		"go-ethereum's error": over(10, func(out http.ResponseWriter, first codeCall) {
			fmt.Fprintf(out, "[%s]", first.refuse(-32600, "batch too large"))
		}),
		"no list":    over(10, func(out http.ResponseWriter, first codeCall) { fmt.Fprint(out, first.refuse(-32600, "no")) }),
		"HTTP 413":   over(3, func(out http.ResponseWriter, _ codeCall) { out.WriteHeader(http.StatusRequestEntityTooLarge) }),
		"no batches": over(1, func(out http.ResponseWriter, _ codeCall) { out.WriteHeader(http.StatusBadRequest) }),
		"a large answer": {each: func(i int, call codeCall) string {
			if i >= 5 {
				return call.refuse(-32003, "response too large")
			}
			return ""
		}},
	} {
		synctest.Test(t, func(t *testing.T) {
			c := must(NewVia(server, "http://a"))
			wave(t, c, 400)
			before := server.calls
			if wave(t, c, 400); server.calls-before != 400 || c.Counts().Errors > 0 {
				t.Errorf("%s: a second wave of 400 took %d calls, and the counts are %+v", name, server.calls-before, c.Counts())
			}
		})
	}
}

func TestAdaptsToARateLimit(t *testing.T) {
	const perSecond, count = 25, 300
	for _, byStatus := range []bool{true, false} {
		synctest.Test(t, func(t *testing.T) {
			bucket, server := rate.NewLimiter(perSecond, perSecond), new(codeServer)
			if server.each = func(_ int, call codeCall) string {
				if !bucket.Allow() {
					return call.refuse(codeRateLimit, "slow down")
				}
				return ""
			}; byStatus {
				server.each, server.whole = nil, func(out http.ResponseWriter, _ string, calls []codeCall) bool {
					allowed := bucket.AllowN(time.Now(), len(calls))
					if !allowed {
						out.Header().Set("Retry-After", "1")
						out.WriteHeader(http.StatusTooManyRequests)
					}
					return !allowed
				}
			}
			c := must(NewVia(server, "http://a"))
			wave(t, c, count)
			before := server.calls
			took := wave(t, c, count)
			if extra := server.calls - before - count; extra > count/5 || took > 2*count/perSecond*time.Second {
				t.Errorf("by status %v: a second wave took %v, and %d calls were refused", byStatus, took, extra)
			}
			time.Sleep(time.Hour)
			server.each, server.whole = nil, nil
			if took := wave(t, c, count); took >= 2*roundTrip {
				t.Errorf("an hour after the limit, a wave took %v", took)
			}
		})
	}
}

func TestAWaveFailsOverAsAWhole(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		server := &codeServer{whole: func(out http.ResponseWriter, host string, _ []codeCall) bool {
			if host == "a" {
				out.WriteHeader(http.StatusBadGateway)
			}
			return host == "a"
		}}
		if wave(t, must(NewVia(server, "http://a", "http://b")), 2000); server.calls > 2000+maxRequests*maxBatch {
			t.Errorf("2000 calls took %d: the rest of the queue was sent to a failing upstream", server.calls)
		}
	})
}

// Callers come and go at random, also those who send for others, while the upstream fails now and then.
func TestRandomCallersGetTheirOwnAnswers(t *testing.T) {
	for seed := range uint64(20) {
		synctest.Test(t, func(t *testing.T) {
			faults, random := rand.New(rand.NewPCG(seed, 1)), rand.New(rand.NewPCG(seed, 2))
			left := 4 // too few for any call to give up
			server := &codeServer{whole: func(out http.ResponseWriter, _ string, calls []codeCall) bool {
				if len(calls) == 1 || left == 0 || faults.IntN(8) > 0 {
					return false
				}
				left--
				out.WriteHeader([]int{http.StatusBadGateway, http.StatusTooManyRequests, http.StatusRequestEntityTooLarge}[faults.IntN(3)])
				return true
			}}
			c := must(NewVia(server, "http://a"))
			var calls sync.WaitGroup
			for n := range 500 {
				start, patience := time.Duration(random.IntN(4))*30*time.Millisecond, time.Hour
				if random.IntN(2) == 0 {
					patience = time.Duration(random.IntN(100)) * time.Millisecond
				}
				calls.Go(func() {
					time.Sleep(start)
					ctx, cancel := context.WithCancel(t.Context())
					defer time.AfterFunc(patience, cancel).Stop()
					if err := askCode(ctx, c, n); err != nil && patience == time.Hour {
						t.Errorf("seed %d, call %d: %v", seed, n, err)
					}
				})
			}
			calls.Wait()
			if q := &c.endpoints[0].queue; len(q.waiting)+len(q.turns)+q.gathering != 0 {
				t.Errorf("seed %d: %d calls wait, %d turns are taken, and %d callers gather", seed, len(q.waiting), len(q.turns), q.gathering)
			}
		})
	}
}

func TestAGuessIsAskedOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		server := &codeServer{each: func(_ int, call codeCall) string { return call.refuse(-32000, "no idea") }}
		c := must(NewVia(server, "http://a"))
		wantError(t, askCode(t.Context(), c.Guessing(), 1), "no idea")
		if demoted := !c.endpoints[0].demotedUntil().IsZero(); server.calls != 1 || demoted {
			t.Errorf("it took %d calls; demoted: %v", server.calls, demoted)
		}
	})
}
