package standin

import (
	"flag"
	"math"
	"slices"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/ethdb/memorydb"
	"github.com/ethereum/go-ethereum/params"
	"github.com/ethereum/go-ethereum/rlp"
	gethtrie "github.com/ethereum/go-ethereum/trie"
	"github.com/holiman/uint256"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/formats/blockfile"
	input "github.com/shallownode/shallownode/internal/formats/fileset"
	"github.com/shallownode/shallownode/internal/formats/trace"
	"github.com/shallownode/shallownode/internal/testkit/publicdata"
	"github.com/shallownode/shallownode/proof"
	"github.com/shallownode/shallownode/statecache"
)

var realAccounts = flag.Int("accounts", 100_000, "the size of the real trie that the stand-in is compared with")

// proofSize returns the size of the union of the addresses' proofs.
func proofSize(t *testing.T, tr *gethtrie.Trie, addresses ...common.Address) (size int) {
	union := memorydb.New()
	for _, address := range addresses {
		check(t, tr.Prove(crypto.Keccak256(address[:]), union))
	}
	it := union.NewIterator(nil, nil)
	defer it.Release()
	for it.Next() {
		size += len(it.Value())
	}
	return size
}

func checkWithin(t *testing.T, what string, got, want int, tolerance float64) {
	t.Helper()
	difference := float64(got)/float64(want) - 1
	t.Logf("%s: stand-in %d, real %d (%+.2f%%)", what, got, want, 100*difference)
	if math.Abs(difference) > tolerance {
		t.Errorf("%s differ by more than %v%%", what, 100*tolerance)
	}
}

func TestWitnessBytesMatchARealTrie(t *testing.T) {
	account := &Account{Nonce: 1, Balance: *uint256.NewInt(1e18)}
	encoded := must(rlp.EncodeToBytes(&types.StateAccount{
		Nonce: account.Nonce, Balance: &account.Balance, Root: types.EmptyRootHash, CodeHash: types.EmptyCodeHash[:],
	}))
	whole := gethtrie.NewEmpty(nil)
	for i := range *realAccounts {
		check(t, whole.Update(crypto.Keccak256(address(i).Bytes()), encoded))
	}
	whole.Hash()

	for _, count := range []int{500, 5000} {
		named := make(map[common.Address]*Account)
		var addresses []common.Address
		for i := range count {
			named[address(i)], addresses = account, append(addresses, address(i))
		}
		s := must(FromAccounts(t.Context(), Settings{Accounts: uint64(*realAccounts)}, named))
		got := proofSize(t, accountTrie(s), addresses...)
		want := proofSize(t, whole, addresses...)
		checkWithin(t, "witness bytes", got, want, 0.03)
	}
}

func mainnetPairs(t *testing.T) []*blockfile.Pair {
	set := must(input.Gather(t.Context(), []string{publicdata.Path(t, "mainnet-witnesses")}, nil))
	defer set.Close()
	pairs := must(blockfile.OpenPairs(t.Context(), set))
	defer pairs.Close()
	var all []*blockfile.Pair
	for pair, err := range pairs.All() {
		all = append(all, must(pair, err))
	}
	return all
}

// TestAgainstMainnet gives the stand-in the keys that two mainnet blocks access,
// and compares its proofs with theirs.
func TestAgainstMainnet(t *testing.T) {
	pairs := mainnetPairs(t)
	cache := must(statecache.New(statecache.DefaultSettings(), "", pairs[0].Parent.Root))
	state := must(chain.NewState(params.MainnetChainConfig, cache, pairs[0].Parent))
	var blocks []*trace.Block
	var stateless, shallow []int
	for _, pair := range pairs {
		src := pair.Witness.Index()
		full, _, err := state.Stateless().Prove(t.Context(), pair.Block, src)
		check(t, err)
		stripped, result, err := state.Prove(t.Context(), pair.Block, src)
		check(t, err)
		var reads []trace.Access
		for _, key := range result.Keys {
			reads = append(reads, trace.Access{Key: trace.Key(key)})
		}
		state, blocks = result.State, append(blocks, trace.NewBlock(pair.Block.NumberU64(), 0, reads))
		stateless, shallow = append(stateless, full.NodeBytes()), append(shallow, stripped.NodeBytes())
	}

	s := must(FromTrace(t.Context(), DefaultSettings(), blocksOf(blocks...)))
	empty := must(statecache.New(statecache.DefaultSettings(), "", s.Root()))
	cache = empty
	for i, block := range blocks {
		t.Log("block", block.Number)
		mainnet, src := proof.NewTrie(common.Hash{}, pairs[i].Parent.Root), pairs[i].Witness.Index()
		var got, want [][]byte
		for account := range byAccount(block) {
			key := crypto.Keccak256Hash(account.Address[:])
			got = append(got, must(proof.NewTrie(common.Hash{}, s.Root()).Prove(key, s))...)
			want = append(want, must(mainnet.Prove(key, src))...)
		}
		checkWithin(t, "nodes in account proofs", len(got), len(want), 0.03)
		checkWithin(t, "bytes in account proofs", len(slices.Concat(got...)), len(slices.Concat(want...)), 0.03)

		_, size := readAll(t, empty, s, block)
		checkWithin(t, "stateless node bytes", size, stateless[i], 0.1)
		cache, size = readAll(t, cache, s, block)
		checkWithin(t, "shallow node bytes", size, shallow[i], 0.1)
	}
}

// readAll reads a block's keys, and returns the next cache and the size of the witness.
func readAll(t *testing.T, cache *statecache.Cache, s *State, block *trace.Block) (*statecache.Cache, int) {
	recorder := proof.NewRecorder(s)
	batch := cache.Begin(recorder)
	for _, access := range block.Accesses {
		_, err := batch.Account(access.Address)
		if err == nil && access.IsSlot {
			_, err = batch.Storage(access.Address, access.Slot)
		}
		check(t, err)
	}
	return must(batch.Freeze()), recorder.Witness().Size()
}
