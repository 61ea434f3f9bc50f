package lightclient

import (
	"bytes"
	"context"
	"fmt"
	"log/slog"
	"math/big"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"os"
	"strconv"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ethereum/go-ethereum/beacon/params"
	"github.com/ethereum/go-ethereum/common"

	"github.com/shallownode/shallownode/internal/node/store"
	"github.com/shallownode/shallownode/internal/testkit"
	"github.com/shallownode/shallownode/internal/testkit/beaconmock"
	"github.com/shallownode/shallownode/internal/upstream"
)

const (
	period = params.SyncPeriodLength
	// present is the slot that begins with each test. Twenty periods are three weeks.
	present = 20 * period
	// settle is long enough to look at three beacon nodes, also after failures.
	settle = 30 * time.Second
)

// hosts is a transport to handlers, whose host names are their indexes.
type hosts []http.Handler

func (h hosts) RoundTrip(request *http.Request) (*http.Response, error) {
	index, err := strconv.Atoi(request.URL.Host)
	answer := httptest.NewRecorder()
	time.Sleep(time.Microsecond) // or failures would be simultaneous on a simulated clock
	h[index].ServeHTTP(answer, request)
	return answer.Result(), err
}

func beaconOf(t *testing.T, nodes ...http.Handler) upstream.Beacon {
	var urls []string
	for i := range nodes {
		urls = append(urls, strconv.Itoa(i))
	}
	client := testkit.Must(upstream.NewVia(hosts(nodes), urls...))(t)
	t.Cleanup(client.Close)
	return upstream.NewBeacon(client)
}

func at(slot uint64) beaconmock.Block {
	return beaconmock.Block{Slot: slot, Hash: common.BigToHash(new(big.Int).SetUint64(slot))}
}

// world is a light client with two beacon nodes, on a simulated clock.
type world struct {
	*testing.T
	chain, forger beaconmock.Chain
	first, second *beaconmock.Node
	given         common.Hash
	file          store.BeaconFile
	log           bytes.Buffer // of the last run; read it once that has stopped
	client        *Client
	stop          func()
}

// inWorld runs a test in which the first beacon node has the given checkpoint, of period 1.
func inWorld(t *testing.T, test func(*world)) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		config := (&params.ChainConfig{GenesisTime: uint64(time.Now().Unix()) - present*slotSeconds}).
			AddFork("FULU", 0, []byte{1}).AddFork("GLOAS", 3*period/params.EpochLength, []byte{2})
		w := &world{
			T: t, chain: beaconmock.Chain{Config: config}, forger: beaconmock.Chain{Config: config, Seed: 1},
			first: new(beaconmock.Node), second: new(beaconmock.Node), file: store.BeaconFileIn(t.TempDir()), stop: func() {},
		}
		w.given = w.first.AddCheckpoint(w.chain, at(period))
		defer func() { w.stop() }()
		test(w)
	})
}

func (w *world) start() {
	w.stop()
	w.log.Reset()
	w.client = New(Config{Chain: w.chain.Config, Checkpoint: w.given, Nodes: beaconOf(w.T, w.first, w.second), File: w.file, Log: slog.New(slog.NewTextHandler(&w.log, nil))})
	ctx, cancel := context.WithCancel(w.Context())
	var running sync.WaitGroup
	running.Go(func() { w.client.Run(ctx) })
	w.stop = func() { cancel(); running.Wait() }
}

func (w *world) sign(head, finalized uint64) beaconmock.Message {
	update := beaconmock.Update{Head: at(head)}
	if finalized > 0 {
		update.Finalized = at(finalized)
	}
	return w.chain.Sign(update)
}

// committee is the final update of a period.
func (w *world) committee(of uint64) beaconmock.Message { return w.sign(of*period+100, of*period+32) }

// expect takes slots, of which 0 stands for no block.
func (w *world) expect(head, finalized uint64) {
	w.Helper()
	time.Sleep(settle)
	if got := w.client.View(); got.Head != at(head).Hash || got.Finalized != at(finalized).Hash {
		w.Fatalf("the head is %d and %d is finalized, want %d and %d (%v)", got.Head.Big(), got.Finalized.Big(), head, finalized, got.Err)
	}
}

func (w *world) expectErr(text string) {
	w.Helper()
	if err := w.client.View().Err; err == nil || !strings.Contains(err.Error(), text) {
		w.Fatalf("the error is %v, want %q", err, text)
	}
}

// logged stops the client.
func (w *world) logged(text string) bool {
	w.stop()
	return strings.Contains(w.log.String(), text)
}

func TestFalseHeadsMoveNothing(t *testing.T) {
	const head, finalized = 2*period + 200, 2*period + 128
	next := beaconmock.Update{Head: at(head + 100), Finalized: at(finalized + 32)}
	with := func(change func(*beaconmock.Update)) func(*world) beaconmock.Message {
		update := next
		change(&update)
		return func(w *world) beaconmock.Message { return w.chain.Sign(update) }
	}
	for want, lie := range map[string]func(*world) beaconmock.Message{
		"341 signers":              with(func(u *beaconmock.Update) { u.Signers = 341 }),
		"said to be signed in":     with(func(u *beaconmock.Update) { u.SignatureSlot = period + 1 }),
		"has not begun":            with(func(u *beaconmock.Update) { u.Head.Slot = present + 100 }),
		"updates at":               with(func(u *beaconmock.Update) { u.SignatureSlot = 1 << 62 }),
		"invalid header signature": func(w *world) beaconmock.Message { return w.forger.Sign(next) },
		"root mismatch": func(w *world) beaconmock.Message {
			m := w.chain.Sign(next)
			m.Data.Attested.Hash[0]++
			return m
		},
	} {
		t.Run(want, func(t *testing.T) {
			inWorld(t, func(w *world) {
				w.first.SetCommittee(w.committee(1))
				w.first.SetHead(w.sign(head, finalized))
				w.start()
				w.expect(head, finalized)
				w.first.SetHead(lie(w))
				w.expect(head, finalized)
				w.expectErr(want)
				w.second.SetHead(with(func(u *beaconmock.Update) { u.Signers = 342 })(w))
				w.expect(head+100, finalized+32)
			})
		})
	}
}

func TestFalseFinalityMovesNothing(t *testing.T) {
	inWorld(t, func(w *world) {
		m := w.sign(period+200, period+64)
		m.Data.Finalized = w.sign(period+200, period+96).Data.Finalized
		w.first.SetHead(m)
		w.start()
		w.expect(period+200, 0)
	})
}

func TestFalseCommitteesMoveNothing(t *testing.T) {
	inWorld(t, func(w *world) {
		swapped := w.committee(1)
		forged := w.forger.Sign(beaconmock.Update{Head: at(period + 100)})
		swapped.Data.Next = forged.Data.Next
		thin := w.chain.Sign(beaconmock.Update{Head: at(period + 100), Finalized: at(period + 32), Signers: 341, Next: &w.forger})
		w.first.SetHead(w.forger.Sign(beaconmock.Update{Head: at(2 * period)}))
		w.start()
		for _, lie := range []beaconmock.Message{swapped, forged, thin} {
			w.first.SetCommittee(lie)
			w.expect(0, 0)
			w.expectErr("period 1")
		}
	})
}

func TestPeriodsWithoutFinality(t *testing.T) {
	inWorld(t, func(w *world) {
		// The first update is of a branch that was abandoned.
		w.first.SetCommittee(w.chain.Sign(beaconmock.Update{Head: at(period + 1), Signers: 400, Next: &w.forger}))
		w.first.SetCommittee(w.sign(2*period+100, period+32))
		w.first.SetHead(w.sign(3*period-1, 0)) // signed in the next period
		w.start()
		w.expect(0, 0)
		w.first.SetCommittee(w.sign(period+100, 0))
		w.expect(3*period-1, 0)
	})
}

func TestStuckBeaconNodeGivesWay(t *testing.T) {
	inWorld(t, func(w *world) {
		w.first.SetHead(w.sign(period+100, period+32))
		w.second.SetHead(w.sign(period+200, period+64))
		w.start()
		for slot := uint64(period + 200); slot < period+210; slot++ {
			w.second.SetHead(w.sign(slot, period+64))
			w.expect(slot, period+64)
		}
	})
}

func TestWithheldFinalityComesFromElsewhere(t *testing.T) {
	inWorld(t, func(w *world) {
		w.given = w.first.AddCheckpoint(w.chain, at(present-period))
		w.first.SetHead(w.sign(present-90, present-160))
		w.first.SetHead(w.sign(present-2, 0))
		w.second.SetHead(w.sign(present-2, present-96))
		w.start()
		time.Sleep(recheck + time.Second/2)
		if w.client.View().Finalized != at(present-96).Hash {
			w.Error("while the head is on time, only the first beacon node is asked")
		}
	})
}

func TestWhichCheckpoint(t *testing.T) {
	const head, finalized = present - 100, present - 192
	// After a first run the stored checkpoint is finalized, and no beacon node has it.
	afterRun := func(name string, test func(*world)) {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(w *world) {
				w.given = w.first.AddCheckpoint(w.chain, at(present-2*period))
				w.first.SetCommittee(w.committee(18))
				w.first.SetHead(w.sign(head, finalized))
				w.start()
				w.expect(head, finalized)
				w.stop()
				test(w)
			})
		})
	}
	startsFrom := func(w *world, slot uint64) {
		w.Helper()
		w.start()
		w.expect(head, finalized)
		if !w.logged(fmt.Sprintf("checkpoint=%s slot=%d", w.chain.Root(at(slot)), slot)) {
			w.Fatalf("the start was not at slot %d:\n%s", slot, &w.log)
		}
	}
	afterRun("the stored one, under the same flag or none", func(w *world) {
		w.second.AddCheckpoint(w.chain, at(finalized))
		for _, w.given = range []common.Hash{w.given, {}, w.given} {
			startsFrom(w, finalized)
		}
	})
	afterRun("another given one", func(w *world) {
		w.first.AddCheckpoint(w.chain, at(finalized))
		w.given = w.first.AddCheckpoint(w.chain, at(present-period))
		startsFrom(w, present-period)
	})
	afterRun("a typing error loses nothing", func(w *world) {
		w.first.AddCheckpoint(w.chain, at(finalized))
		w.given[0]++
		w.start()
		w.expect(0, 0)
		w.expectErr("give a recent one with --beacon-checkpoint")
		w.given[0]--
		startsFrom(w, finalized)
	})
	afterRun("the given one stands in", func(w *world) { startsFrom(w, present-2*period) })
	afterRun("but leads only to the stored committee", func(w *world) {
		w.first.SetCommittee(w.chain.Sign(beaconmock.Update{Head: at(18*period + 100), Finalized: at(18*period + 32), Next: &w.forger}))
		w.first.SetHead(w.forger.Sign(beaconmock.Update{Head: at(head + 1)}))
		w.start()
		w.expect(0, 0)
		w.expectErr("stored checkpoint's committee")
	})
	for name, damage := range map[string][2]string{"not JSON": {"{", ""}, "a wrong digit": {`"head_slot": 1`, `"head_slot": 9`}, "a later version": {`"version": 1`, `"version": 2`}} {
		afterRun(name, func(w *world) {
			text := testkit.Must(os.ReadFile(string(w.file)))(w)
			testkit.Check(w, os.WriteFile(string(w.file), bytes.Replace(text, []byte(damage[0]), []byte(damage[1]), 1), 0o600))
			if startsFrom(w, present-2*period); !w.logged(string(w.file)) {
				w.Errorf("no warning names the file:\n%s", &w.log)
			}
		})
	}
}

func TestOldCheckpointGetsAWarning(t *testing.T) {
	inWorld(t, func(w *world) {
		const day = 24 * 3600 / slotSeconds
		for days, want := range map[uint64]bool{13: false, 15: true} {
			w.chain.Config.Checkpoint, w.given = w.first.AddCheckpoint(w.chain, at(present-days*day)), common.Hash{}
			w.file = store.BeaconFileIn(w.TempDir())
			w.start()
			if w.expect(0, 0); w.logged("checkpoint is old") != want {
				w.Errorf("after %d days, the log is:\n%s", days, &w.log)
			}
		}
	})
}

// Each head is served 3.5 s into the slot in which it is signed.
func TestPollingOnTheClock(t *testing.T) {
	inWorld(t, func(w *world) {
		const slots = 2 * params.EpochLength
		w.given = w.first.AddCheckpoint(w.chain, at(present))
		time.Sleep(100*slotSeconds*time.Second + 3500*time.Millisecond)
		for slot := uint64(present + 99); slot < present+99+slots; slot++ {
			finalized := slot - slot%params.EpochLength - 2*params.EpochLength
			if w.first.SetHead(w.sign(slot, finalized)); w.client == nil {
				w.start()
			}
			time.Sleep(time.Second)
			if got, want := w.client.View(), (View{Head: at(slot).Hash, Finalized: at(finalized).Hash}); got != want {
				w.Fatalf("after a second the view is %+v, want %+v", got, want)
			}
			time.Sleep((slotSeconds - 1) * time.Second)
		}
		requests := w.first.Requests() + w.second.Requests()
		if w.Logf("%d requests in %d slots", requests, slots); requests > 5*slots {
			w.Error("that is too many")
		}
	})
}

// The model is that the client has the newest head that a beacon node has ever served
// it honestly, or, after a restart, none until one serves that or a newer one.
func TestRandomEvents(t *testing.T) {
	for seed := range uint64(4) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			inWorld(t, func(w *world) {
				random, nodes := rand.New(rand.NewPCG(seed, 0)), []*beaconmock.Node{w.first, w.second}
				finalizedAt := func(slot uint64) uint64 { return slot - slot%params.EpochLength - 2*params.EpochLength }
				newest := uint64(period + 100)
				want, served := newest, [2]uint64{newest}
				w.first.SetHead(w.sign(newest, finalizedAt(newest)))
				w.start()
				w.expect(want, finalizedAt(want))
				for range 40 {
					i := random.IntN(len(nodes))
					switch event := random.IntN(10); event {
					case 0, 1, 2, 3:
						if newest += 1 + random.Uint64N(1<<(4*event+1)); random.IntN(2) == 0 {
							nodes[random.IntN(len(nodes))].AddCheckpoint(w.chain, at(finalizedAt(newest)))
						}
						nodes[random.IntN(len(nodes))].SetCommittee(w.committee(max(1, (newest+1)/period-1)))
						nodes[i].SetHead(w.sign(newest, finalizedAt(newest)))
						served[i], want = newest, newest
					case 4:
						nodes[i].SetHead(w.sign(newest-1, finalizedAt(newest-1)))
						served[i] = 0
					case 5:
						nodes[i].SetHead(w.forger.Sign(beaconmock.Update{Head: at(newest + 1), Finalized: at(newest)}))
						served[i] = 0
					case 6:
						nodes[i].SetHead(w.chain.Sign(beaconmock.Update{Head: at(newest + 1), Finalized: at(newest), Signers: 1 + random.IntN(341)}))
						served[i] = 0
					default:
						if w.start(); max(served[0], served[1]) != newest {
							want = 0
						}
					}
					if want == 0 {
						w.expect(0, 0)
					} else {
						w.expect(want, finalizedAt(want))
					}
				}
			})
		})
	}
}
