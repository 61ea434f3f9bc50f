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
	"github.com/shallownode/shallownode/internal/formats/blockjson"
	"github.com/shallownode/shallownode/internal/formats/fileset"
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

func mainnetPairs(t *testing.T) []*blockjson.Pair {
	set := must(fileset.Gather(t.Context(), []string{publicdata.Path(t, "mainnet-witnesses")}, nil))
	defer set.Close()
	pairs := must(blockfile.OpenPairs(t.Context(), set))
	defer pairs.Close()
	var all []*blockjson.Pair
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
	var stateless, shallow []*proof.Witness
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
		stateless, shallow = append(stateless, full), append(shallow, stripped)
	}

	s := must(FromTrace(t.Context(), DefaultSettings(), blocksOf(blocks...)))
	empty := must(statecache.New(statecache.DefaultSettings(), "", s.Root()))
	cache = empty
	for i, block := range blocks {
		t.Log("block", block.Number)
		mainnet, src := proof.NewTrie(common.Hash{}, pairs[i].Parent.Root), pairs[i].Witness.Index()
		var got, want [][]byte
		var slotless, code, storage int
		for account, slots := range byAccount(block) {
			key := crypto.Keccak256Hash(account.Address[:])
			if encoded := must(mainnet.Get(key, src)); encoded != nil && len(slots) == 0 {
				a := must(types.FullAccount(encoded))
				if slotless++; common.Hash(a.CodeHash) != types.EmptyCodeHash {
					code++
				}
				if a.Root != types.EmptyRootHash {
					storage++
				}
			}
			got = append(got, must(proof.NewTrie(common.Hash{}, s.Root()).Prove(key, s))...)
			want = append(want, must(mainnet.Prove(key, src))...)
		}
		t.Logf("of %d accounts without slots, %d have code and %d storage", slotless, code, storage)
		checkWithin(t, "nodes in account proofs", len(got), len(want), 0.03)
		checkWithin(t, "bytes in account proofs", len(slices.Concat(got...)), len(slices.Concat(want...)), 0.03)

		_, witness := readAll(t, empty, s, block)
		compareNodes(t, "stateless", witness, stateless[i])
		cache, witness = readAll(t, cache, s, block)
		compareNodes(t, "shallow", witness, shallow[i])
	}
}

// compareNodes compares sizes, and how much of them the compact encoding leaves.
func compareNodes(t *testing.T, what string, standIn, mainnet *proof.Witness) {
	t.Helper()
	checkWithin(t, what+" node bytes", standIn.NodeBytes(), mainnet.NodeBytes(), 0.1)
	checkWithin(t, what+" compact bytes in a million", compacted(standIn.Nodes), compacted(mainnet.Nodes), 0.005)

	// The values are in the leaves. The rest is hashes, which nothing compresses.
	got, want := compacted(leaves(standIn)), compacted(leaves(mainnet))
	t.Logf("%s compact bytes in a million of leaves: stand-in %d, real %d", what, got, want)
	if got < want {
		t.Errorf("%s: the stand-in's values compress better than mainnet's", what)
	}
}

func compacted(nodes [][]byte) (inAMillion int) {
	w := proof.Witness{Nodes: nodes}
	return int(1e6 * float64(len(w.EncodeCompact())) / float64(w.NodeBytes()))
}

func leaves(w *proof.Witness) [][]byte {
	return slices.DeleteFunc(slices.Clone(w.Nodes), func(node []byte) bool {
		var items [][]byte
		return rlp.DecodeBytes(node, &items) != nil || len(items) != 2 || items[0][0]&leafFlag == 0
	})
}

// readAll reads a block's keys, and returns the next cache and the witness.
func readAll(t *testing.T, cache *statecache.Cache, s *State, block *trace.Block) (*statecache.Cache, *proof.Witness) {
	recorder := proof.NewRecorder(s)
	batch := cache.Begin(recorder)
	for _, access := range block.Accesses {
		_, err := batch.Account(access.Address)
		if err == nil && access.IsSlot {
			_, err = batch.Storage(access.Address, access.Slot)
		}
		check(t, err)
	}
	return must(batch.Freeze()), recorder.Witness()
}
