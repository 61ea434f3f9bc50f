package fork

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/state"
	"github.com/ethereum/go-ethereum/params"

	"github.com/shallownode/shallownode/internal/execution"
	"github.com/shallownode/shallownode/internal/fetch"
	"github.com/shallownode/shallownode/internal/node/genesis"
	"github.com/shallownode/shallownode/internal/testkit"
	"github.com/shallownode/shallownode/internal/testkit/endpoint"
	"github.com/shallownode/shallownode/internal/testkit/livechain"
	"github.com/shallownode/shallownode/internal/upstream"
	"github.com/shallownode/shallownode/proof"
	"github.com/shallownode/shallownode/statecache"
)

// The tests of whole networks on a fork are in package node.

var word = livechain.Word

type forked struct {
	*State
	config   Config
	live     *livechain.Chain
	endpoint *endpoint.Endpoint
	notices  chan string
}

// forkAtGenesis opens a fork of a chain that has no other block.
func forkAtGenesis(t *testing.T, ethereum *core.Genesis, overlay genesis.Overlay, settings endpoint.Settings) *forked {
	live := livechain.New(t, ethereum)
	return forkOf(t, live, overlay, endpoint.Serve(t, live.Handler, settings))
}

func forkOf(t *testing.T, live *livechain.Chain, overlay genesis.Overlay, served *endpoint.Endpoint) *forked {
	f := &forked{live: live, endpoint: served, notices: make(chan string, 64)}
	g := testkit.Must(genesis.ForkOf(live.Genesis.Config, live.Head().Header(), overlay))(t)
	g.Producers, g.BlockTime = []common.Address{{1}}, time.Second
	f.config = Config{Dir: t.TempDir(), Genesis: g, Upstream: testkit.Must(upstream.ForFork(f.endpoint.URL))(t), Notice: func(text string) { f.notices <- text }}
	f.State = testkit.Must(Open(t.Context(), f.config))(t)
	t.Cleanup(func() { f.Close(); f.config.Upstream.Close() })
	return f
}

// withFullRings has every slot of the two system contracts in use, as mainnet has.
func withFullRings() *core.Genesis {
	g := livechain.Genesis("Osaka")
	for address, slots := range map[common.Address]int{params.BeaconRootsAddress: 2 * ringLength, params.HistoryStorageAddress: ringLength} {
		account := g.Alloc[address]
		account.Storage = make(map[common.Hash]common.Hash)
		for slot := range slots {
			account.Storage[word(slot)] = common.Hash{address[19], 31: byte(slot)}
		}
		g.Alloc[address] = account
	}
	return g
}

func TestTheRingsAreReadWhole(t *testing.T) {
	ethereum := withFullRings()
	f := forkAtGenesis(t, ethereum, nil, endpoint.Settings{})
	read := uncached(f.config.Genesis.Fork.Root).Begin(f.db)
	for _, address := range []common.Address{params.BeaconRootsAddress, params.HistoryStorageAddress} {
		for slot, want := range ethereum.Alloc[address].Storage {
			if got, err := read.Storage(address, slot); got != want {
				t.Fatalf("slot %s of %s is %s, %v", slot, address, got, err)
			}
		}
	}
	if calls := f.endpoint.Take(); len(calls["eth_call"]) != 6 {
		t.Errorf("it took %d calls", len(calls["eth_call"]))
	}
	t.Logf("%d bytes", f.Counts().Bytes)
}

func TestRingsThatCannotBeReadWholeAreSaidSo(t *testing.T) {
	surplus := withFullRings()
	surplus.Alloc[params.HistoryStorageAddress].Storage[word(1<<20)] = word(1)
	for want, f := range map[string]*forked{
		"does not exist":               forkAtGenesis(t, withFullRings(), nil, endpoint.Settings{Lacks: []string{"eth_call"}}),
		"do not have its storage root": forkAtGenesis(t, surplus, nil, endpoint.Settings{}),
	} {
		if len(f.notices) != 1 {
			t.Fatalf("%d notices, want one with %q", len(f.notices), want)
		}
		if notice := <-f.notices; !strings.Contains(notice, "needs the upstream for every block") || !strings.Contains(notice, want) {
			t.Errorf("the notice is %q, want %q", notice, want)
		}
	}
}

func TestTheOverlayWaitsForItsSiblings(t *testing.T) {
	livechain.Searches(t)
	cleared := make(map[common.Hash]common.Hash)
	for slot := range 300 {
		cleared[word(2*slot)] = common.Hash{}
	}
	cleared[word(livechain.Aunt)] = common.Hash{}
	f := forkAtGenesis(t, livechain.Genesis("Osaka"), genesis.Overlay{livechain.Store: {Storage: cleared}}, endpoint.Settings{})
	f.live.Fork(f.rules, f.config.Genesis.Block().Header(), func(s *state.StateDB) {
		for slot := range cleared {
			s.SetState(livechain.Store, slot, common.Hash{})
		}
	})
}

// Before Cancun, a contract can be destroyed and made anew in one block.
func TestStorageThatIsWipedAndWritten(t *testing.T) {
	f := forkAtGenesis(t, livechain.Genesis("Merge"), nil, endpoint.Settings{})
	first := f.config.Genesis.Block().Header()
	onMiss := func(miss fetch.Miss) error { return f.after(first).Fetch(t.Context(), miss) }
	root, made, err := f.change(first.Root, onMiss, func(store execution.Store) error {
		testkit.Must(store.Account(livechain.Store))(t)
		return errors.Join(store.WipeStorage(livechain.Store), store.SetStorage(livechain.Store, word(1), word(9)))
	})
	testkit.Check(t, errors.Join(err, f.Add(made)))
	read := uncached(root).Begin(f.db)
	for slot, want := range map[int]common.Hash{1: word(9), 2: {}} {
		if got, err := read.Storage(livechain.Store, word(slot)); got != want || err != nil {
			t.Errorf("slot %d is %s, %v", slot, got, err)
		}
	}
}

// Neither a failed proof nor a header that comes meanwhile makes the provider begin anew.
func TestASearchIsNotRepeatedAfterAFailure(t *testing.T) {
	livechain.Searches(t)
	var pruned atomic.Bool
	live := livechain.New(t, livechain.Genesis("Osaka"))
	f := forkOf(t, live, nil, endpoint.Serve(t, http.HandlerFunc(func(out http.ResponseWriter, request *http.Request) {
		body, _ := io.ReadAll(request.Body)
		if pruned.Load() {
			body = bytes.ReplaceAll(body, []byte(`"blockHash":"`+live.Head().Hash().Hex()), []byte(`"blockHash":"`+word(1).Hex()))
		}
		request.Body = io.NopCloser(bytes.NewReader(body))
		live.Handler.ServeHTTP(out, request)
	}), endpoint.Settings{}))
	first := f.config.Genesis.Block()
	key := statecache.Key{Address: livechain.Store, Slot: word(livechain.Aunt), IsSlot: true}
	testkit.Must(f.after(first.Header()).Prove(t.Context(), key.Address, []common.Hash{key.Slot}))(t)
	_, _, err := f.change(first.Root(), nil, func(store execution.Store) error { return store.SetStorage(key.Address, key.Slot, common.Hash{}) })
	sibling, _ := errors.AsType[*proof.WitnessError](err)
	find := func() error {
		return f.findSiblings(t.Context(), []statecache.Key{key}, []*proof.WitnessError{sibling}, true)
	}

	pruned.Store(true)
	if err := find(); err == nil || !strings.Contains(err.Error(), "no longer proves") {
		t.Fatalf("got %v", err)
	}
	time.Sleep(holdOff)
	if _, err := f.guessSibling(t.Context(), nil, sibling); err != nil || f.Err() == nil {
		t.Errorf("the head came with %v, and left the failure %v", err, f.Err())
	}
	pruned.Store(false)
	testkit.Check(t, find())
	for _, want := range []string{"searches for", "has found", "cannot read further", "reads from the upstream again"} {
		got := <-f.notices
		for strings.HasPrefix(got, "still searches") {
			got = <-f.notices
		}
		if !strings.HasPrefix(got, want) {
			t.Errorf("the notice is %q, want %q", got, want)
		}
	}
}

func TestManyWhoWantAKeyCauseOneCall(t *testing.T) {
	f := forkAtGenesis(t, livechain.Genesis("Osaka"), nil, endpoint.Settings{RoundTrip: 30 * time.Millisecond})
	first := f.config.Genesis.Block()
	f.endpoint.Take()
	var readers sync.WaitGroup
	for i := range 20 {
		readers.Go(func() {
			ctx, cancel := context.WithCancel(t.Context())
			defer cancel()
			if i%2 == 0 { // whoever gives up must not end the request for the others
				cancel()
			}
			err := f.Proof(ctx, first.Hash(), livechain.Store, []common.Hash{word(9)}, func(nodes [][]byte) error {
				_, err := fetch.Prove(first.Root(), livechain.Store, []common.Hash{word(9)}, fetch.Index(nodes))
				return err
			})
			if err != nil && i%2 == 1 {
				t.Error(err)
			}
		})
	}
	if readers.Wait(); len(f.endpoint.Take()["eth_getProof"]) != 1 {
		t.Error("the key was not asked for exactly once")
	}
}

func TestWhatOpenRefuses(t *testing.T) {
	f := forkAtGenesis(t, livechain.Genesis("Osaka"), nil, endpoint.Settings{})
	refused := func(want string) {
		t.Helper()
		if _, err := Open(t.Context(), f.config); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	testkit.Check(t, f.db.Put([]byte(formatKey), []byte("2"), nil))
	testkit.Check(t, f.Close())
	refused("it has format 2")
	testkit.Check(t, os.Remove(filepath.Join(f.config.Dir, folderName, "CURRENT")))
	testkit.Check(t, os.RemoveAll(filepath.Join(f.config.Dir, folderName, "CURRENT.bak")))
	refused("is deleted, it is made again")
	f.config.Dir, f.config.Genesis.Fork.Root = t.TempDir(), common.Hash{1}
	refused("and its overlay gives")
}
