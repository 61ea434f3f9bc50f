package node

import (
	"encoding/json"
	"math/big"
	"path/filepath"
	"strconv"
	"testing"

	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/ethclient"
	"github.com/ethereum/go-ethereum/params"

	"github.com/shallownode/shallownode/internal/node/follow"
	"github.com/shallownode/shallownode/internal/testkit"
)

// longestWalk is the most blocks that a new node goes back to begin at the genesis.
// On a longer chain it has an origin of its own, and needs a snapshot.
const longestWalk = follow.MaxGap

var besideRelease2 = map[string]struct{ provides, follows *release }{
	"it provides": {release2, workingTree},
	"it follows":  {workingTree, release2},
}

// The chain goes from Paris to Amsterdam. One of the two releases provides, and
// the other follows; then this tree takes release 2's place.
//
//	go-ethereum ── provider ── follower
//	                  └─────── latecomer
func TestRelease2OnARealNetwork(t *testing.T) {
	testkit.Long(t)
	for name, c := range besideRelease2 {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			net := newRealNet(t, realGenesis(everyFork), 1)
			flags := net.genesisFlags()
			provider := net.spawnProvider(c.provides, append(engineFlags(t), flags...)...)
			follower := net.spawnFollower(c.follows, provider, flags...)
			toProvider, toFollower := provider.engine(), follower.engine()

			t.Log("the follower gets by on stripped witnesses")
			chain := net.geth.grow(longestWalk, toProvider, toFollower)
			if net.geth.head.SlotNumber() == nil {
				t.Fatal("the chain has not reached Amsterdam")
			}
			net.checkInStep(provider, follower)
			if fuller := follower.status().FullerWitnesses; fuller > 0 {
				t.Errorf("it needed %d fuller witnesses", fuller)
			}

			t.Log("it fetches the blocks that its consensus client left out")
			chain = append(chain, net.geth.grow(3, toProvider)...)
			chain = append(chain, net.geth.grow(1, toProvider, toFollower)...)
			net.checkInStep(provider, follower)

			t.Log("a latecomer takes over the provider's snapshot")
			latecomer := net.spawnFollower(c.follows, provider, flags...)
			toLatecomer := latecomer.engine()
			waitFor(t, "a snapshot", func() bool {
				chain = append(chain, net.geth.grow(1, toProvider, toFollower, toLatecomer)...)
				return latecomer.status().Snapshots > 0
			})
			net.checkAgree(provider, latecomer)
			latecomer.quit()

			t.Log("release 2's data directory opens with all that it had")
			var old, heir *process
			if c.provides == release2 {
				old, heir = provider, provider.upgrade()
				provider = heir
			} else {
				old, heir = follower, follower.upgrade()
				follower = heir
			}
			if got := heir.status().HeadHash; got != net.geth.head.Hash() {
				t.Fatalf("it opens at %s, want %s", got, net.geth.head.Hash())
			}
			net.checkInStep(provider, follower)
			heir.checkHolds(chain)
			var list hexutil.Bytes // release 2 kept none, and the start makes the last blocks' again
			if err := heir.client.Client().Call(&list, "debug_getRawBlockAccessList", "latest"); crypto.Keccak256Hash(list) != *net.geth.head.Header().BlockAccessListHash {
				t.Errorf("the head's access list has %d bytes: %v", len(list), err)
			}

			t.Log("and goes on from there")
			provider.dial()
			follower.dial(provider)
			net.geth.grow(4, provider.engine(), follower.engine())
			net.checkInStep(provider, follower)
			heir.quit()
			old.checkShutOut()
		})
	}
}

func TestRelease2ServesWalletsWithUs(t *testing.T) {
	testkit.Long(t)
	for name, c := range besideRelease2 {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			net := newRealNet(t, realGenesis(nil), 1)
			provider := net.spawnProvider(c.provides, net.genesisFlags()...)
			follower := net.spawnFollower(c.follows, provider, net.genesisFlags()...)
			net.geth.grow(1, follower.engine())

			// One block touches too few accounts for the cache to answer for all.
			geth := ethclient.NewClient(net.geth.Client)
			for i := range testAccounts {
				address := addressOf(testKey("account", i))
				got, want := must(follower.client.BalanceAt(t.Context(), address, nil))(t), must(geth.BalanceAt(t.Context(), address, nil))(t)
				if got.Cmp(want) != 0 {
					t.Errorf("account %d has %d, want %d", i, got, want)
				}
			}

			nonce := must(geth.NonceAt(t.Context(), addressOf(testKey("account", 0)), nil))(t)
			tx := net.sign(0, &types.LegacyTx{Nonce: nonce, To: &nearOracle, Gas: 100_000, GasPrice: big.NewInt(5 * params.GWei)})
			testkit.Check(t, follower.client.SendTransaction(t.Context(), tx))
			if !net.geth.eth.TxPool().Has(tx.Hash()) {
				t.Error("the transaction did not reach go-ethereum")
			}
		})
	}
}

// genesisFlags give a process the network's genesis, as a plain go-ethereum file,
// and its small cache.
func (net *realNet) genesisFlags() []string {
	path, cache := filepath.Join(net.t.TempDir(), "genesis.json"), net.genesis.Cache
	write(net.t, path, string(must(json.Marshal(net.genesis.Ethereum))(net.t)))
	return []string{"--genesis", path, "--cache", strconv.Itoa(cache.Capacity), "--code-cache", strconv.Itoa(cache.CodeBytes)}
}

// Release 2 cannot send a witness in parts.
func TestWitnessPastTheLimitWaitsForAnUpdatedProvider(t *testing.T) {
	testkit.Long(t)
	t.Parallel()
	net := newRealNet(t, realGenesis(nil), 1)
	flags := net.genesisFlags()
	provider := net.spawnProvider(release2, flags...)
	follower := workingTree.start(t, append(flags, "--follow-peers", "--max-witness", "500")...)
	follower.dial(provider)
	net.geth.grow(2)
	follower.stderr.await(t, "raise --max-witness")
	if s := follower.status(); s.Height != 0 || s.PeerFaults != 0 {
		t.Errorf("at block %d, with %d faults", s.Height, s.PeerFaults)
	}
	provider = provider.upgrade()
	provider.dial()
	follower.dial(provider)
	net.checkInStep(provider, follower)
}
