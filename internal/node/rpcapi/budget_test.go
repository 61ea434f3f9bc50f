package rpcapi

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ethereum/go-ethereum/rpc"
	"golang.org/x/sync/semaphore"
)

// free returns how many units a semaphore has left, in steps.
func free(s *semaphore.Weighted, step int) (units int) {
	for s.TryAcquire(int64(step)) {
		units += step
	}
	s.Release(int64(units))
	return units
}

func (b *budget) left() [6]int {
	return [...]int{
		free(b.pools[small].Weighted, claimStep), free(b.pools[medium].Weighted, claimStep), free(b.pools[large].Weighted, claimStep),
		free(b.growing, 1), free(b.quick, 1), free(b.heavy, 1),
	}
}

func wantAllReturned(t *testing.T, b *budget) {
	t.Helper()
	eventually(t, "requests have returned all that they took", func() bool { return b.left() == newBudget().left() })
}

func TestLargeRequestsWaitAndSmallOnesPass(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const many = 50 // more than the queue holds
		api := &ethAPI{budget: newBudget(), running: t.Context()}
		first := &claim{budget: api.budget}
		check(t, first.grow(t.Context(), 200<<20))
		results := make(chan error, many)
		for range many {
			go func() {
				_, err := metered(t.Context(), api, time.Minute, func(m *meter) (int, error) {
					return 0, cmp.Or(m.take(smallShare), m.take(mediumShare), m.take(200<<20))
				})
				results <- err
			}()
			synctest.Wait()
		}
		if !(&claim{budget: api.budget}).tryGrow(mediumShare) {
			t.Error("a request of medium size has to wait")
		}
		first.rest() // its answer is on the way
		if synctest.Wait(); len(results) > 0 {
			t.Fatalf("a request ended before there was memory for it, with error %v", <-results)
		}
		first.release()
		for range many {
			check(t, <-results)
		}
	})
}

func TestHeavyRequestsTakeTurnsAndLeaveTheQuickLane(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newBudget()
		b.quick, b.heavy = semaphore.NewWeighted(1), semaphore.NewWeighted(1)
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		working := make(chan int)
		for i := range 3 {
			go func() {
				c := &claim{budget: b}
				defer c.release()
				for c.work(ctx) == nil {
					time.Sleep(turnLength)
					if c.isHeavy {
						select {
						case working <- i:
						case <-ctx.Done():
						}
					}
				}
			}()
		}
		time.Sleep(time.Second)
		if free(b.quick, 1) != 1 {
			t.Error("a heavy request holds the quick lane")
		}
		began, seen := time.Now(), map[int]bool{<-working: true, <-working: true, <-working: true}
		if len(seen) != 3 {
			t.Errorf("three turns went to %v", seen)
		}
		if passed := time.Since(began); passed != 2*turnLength { // on synctest's clock
			t.Errorf("two further turns took %v", passed)
		}
		cancel()
		time.Sleep(time.Second)
	})
}

func post(s *Server, out http.ResponseWriter, body string) {
	request := httptest.NewRequest(http.MethodPost, "/", strings.NewReader(body))
	request.Header.Set("Content-Type", "application/json")
	s.ServeHTTP(out, request)
}

func answerTo(s *Server, body string) string {
	out := httptest.NewRecorder()
	post(s, out, body)
	return out.Body.String()
}

func TestMessageOfTooManyValuesIsRefusedByItsIDs(t *testing.T) {
	f := newFixture(t)
	request := `{"jsonrpc":"2.0","id":7,"method":"eth_simulateV1","params":[{"blockStateCalls":[` + strings.Repeat("{},", 400_000) + `{}]}]}`
	const refusal = `{"jsonrpc":"2.0","id":7,"error":{"code":-38026,"message":"the request needs more than 320 MiB of memory"}}`
	for body, want := range map[string]string{request: refusal, "[" + request + "]": "[" + refusal + "]"} {
		if got := answerTo(f.server, body); got != want {
			t.Errorf("got %.200s, want %s", got, want)
		}
	}
}

// slowClient calls a function before it takes an answer.
type slowClient struct {
	*httptest.ResponseRecorder
	reading func(answer []byte)
}

func (c slowClient) Write(answer []byte) (int, error) {
	c.reading(answer)
	return len(answer), nil
}

func TestAnswerIsCountedUntilItIsRead(t *testing.T) {
	f := newFixture(t)
	block, all := f.run(t, logs(60, 32<<10))[0], newBudget().left()
	var size int
	var left [6]int
	client := slowClient{httptest.NewRecorder(), func(answer []byte) { size, left = len(answer), f.server.api.budget.left() }}
	post(f.server, client, fmt.Sprintf(`{"jsonrpc":"2.0","id":1,"method":"eth_getBlockReceipts","params":["%v"]}`, block.Hash()))
	held := all[small] + all[medium] + all[large] - left[small] - left[medium] - left[large]
	if size < 60*64<<10 || held < 2*size || held > 3*size {
		t.Errorf("an answer of %d bytes holds %d", size, held)
	}
	if [3]int(left[3:]) != [3]int(all[3:]) {
		t.Error("a slow client holds a turn, or the right to grow")
	}
}

type pingAPI struct{}

func (pingAPI) Ping() string { return "pong" }

func TestConsensusClientWaitsForNoUser(t *testing.T) {
	f := newFixture(t)
	engine := orPanic(NewServer(Config{Backend: f.backend, EngineOf: f.server, APIs: []rpc.API{{Namespace: "engine", Service: pingAPI{}}}}))
	defer engine.Stop()
	users := f.server.api.budget
	takeAll := func(list ...*semaphore.Weighted) {
		for _, s := range list {
			check(t, s.Acquire(t.Context(), int64(free(s, claimStep))))
			check(t, s.Acquire(t.Context(), int64(free(s, 1))))
		}
	}
	want := func(request, part string) {
		t.Helper()
		if got := answerTo(engine, `{"jsonrpc":"2.0","id":1,`+request+`}`); !strings.Contains(got, part) {
			t.Errorf("%.60s got %.200s, want %s", request, got, part)
		}
	}
	takeAll(users.pools[small].Weighted, users.pools[medium].Weighted, users.pools[large].Weighted, users.growing, users.queued, users.quick)
	want(`"method":"eth_getBlockByNumber","params":["latest",true]`, `"result"`)
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if err := engine.newClaim().grow(ctx, 20<<20); !errors.Is(err, errBusy) {
		t.Errorf("a large claim beside the users': %v", err)
	}
	takeAll(engine.api.budget.pools[small].Weighted, engine.api.budget.quick, users.heavy)
	want(`"method":"engine_ping"`, "pong")
}
