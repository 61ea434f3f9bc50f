package fork

import (
	"context"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/state"
	"github.com/ethereum/go-ethereum/params"

	"github.com/shallownode/shallownode/internal/fetch"
	"github.com/shallownode/shallownode/internal/node/genesis"
	"github.com/shallownode/shallownode/internal/testkit"
	"github.com/shallownode/shallownode/internal/testkit/endpoint"
	"github.com/shallownode/shallownode/internal/testkit/livechain"
	"github.com/shallownode/shallownode/internal/upstream"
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
	f := &forked{live: livechain.New(t, ethereum), notices: make(chan string, 16)}
	f.endpoint = endpoint.Serve(t, f.live.Handler, settings)
	g := testkit.Must(genesis.ForkOf(ethereum.Config, f.live.Head().Header(), overlay))(t)
	g.Producers = []common.Address{{1}}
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
	if calls := f.endpoint.Take(); len(calls["eth_call"]) != 6 || len(calls["eth_getProof"]) != 3 {
		t.Errorf("it took %d calls and %d proofs", len(calls["eth_call"]), len(calls["eth_getProof"]))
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
