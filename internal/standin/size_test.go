package standin

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"flag"
	"math"
	"os"
	"path/filepath"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/ethdb/memorydb"
	"github.com/ethereum/go-ethereum/rlp"
	gethtrie "github.com/ethereum/go-ethereum/trie"
	"github.com/holiman/uint256"

	"github.com/shallownode/shallownode/internal/publicdata"
)

var realAccounts = flag.Int("accounts", 100_000, "the size of the real trie that the stand-in is compared with")

// proofSize returns the size of the union of the addresses' proofs.
func proofSize(t *testing.T, tr *gethtrie.Trie, addresses ...common.Address) (nodes, size int) {
	union := memorydb.New()
	for _, address := range addresses {
		check(t, tr.Prove(crypto.Keccak256(address[:]), union))
	}
	it := union.NewIterator(nil, nil)
	defer it.Release()
	for it.Next() {
		nodes, size = nodes+1, size+len(it.Value())
	}
	return nodes, size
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
		_, got := proofSize(t, accountTrie(s), addresses...)
		_, want := proofSize(t, whole, addresses...)
		checkWithin(t, "witness bytes", got, want, 0.03)
	}
}

func TestProofsAreAsLongAsMainnets(t *testing.T) {
	files := must(filepath.Glob(filepath.Join(publicdata.Path(t, "mainnet-witnesses"), "*.json.gz")))
	if len(files) == 0 {
		t.Fatal("found no witness")
	}
	for _, file := range files {
		var witness struct{ State, Keys, Headers []hexutil.Bytes }
		check(t, json.NewDecoder(must(gzip.NewReader(bytes.NewReader(must(os.ReadFile(file)))))).Decode(&witness))
		var parent *types.Header
		for _, encoded := range witness.Headers {
			header := new(types.Header)
			check(t, rlp.DecodeBytes(encoded, header))
			if parent == nil || header.Number.Cmp(parent.Number) > 0 {
				parent = header
			}
		}
		nodes := make(map[common.Hash][]byte)
		for _, node := range witness.State {
			nodes[crypto.Keccak256Hash(node)] = node
		}
		mainnet := accountTrie(&State{root: parent.Root, nodes: nodes})
		named := make(map[common.Address]*Account)
		for _, key := range witness.Keys {
			if len(key) == common.AddressLength {
				named[common.Address(key)] = &Account{Nonce: 1}
			}
		}
		standIn := accountTrie(must(FromAccounts(t.Context(), DefaultSettings(), named)))

		var gotNodes, gotBytes, wantNodes, wantBytes int
		for address := range named {
			nodes, size := proofSize(t, standIn, address)
			gotNodes, gotBytes = gotNodes+nodes, gotBytes+size
			nodes, size = proofSize(t, mainnet, address)
			wantNodes, wantBytes = wantNodes+nodes, wantBytes+size
		}
		t.Logf("%s: %d accounts", filepath.Base(file), len(named))
		checkWithin(t, "nodes in their proofs", gotNodes, wantNodes, 0.03)
		checkWithin(t, "bytes in their proofs", gotBytes, wantBytes, 0.03)
	}
}
