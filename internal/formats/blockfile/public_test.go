package blockfile

import (
	"path/filepath"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/trie"

	"github.com/shallownode/shallownode/internal/formats/blockjson"
	"github.com/shallownode/shallownode/internal/formats/fileset"
	"github.com/shallownode/shallownode/internal/formats/network"
	"github.com/shallownode/shallownode/internal/testkit/publicdata"
)

func gather(t *testing.T, kind fileset.Kind, paths ...string) *fileset.Set {
	t.Helper()
	set, err := fileset.Gather(t.Context(), paths, nil)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { set.Close() })
	if set.Kind != kind {
		t.Fatalf("the input is %s, want %s", set.Kind, kind)
	}
	return set
}

func checkBody(t *testing.T, block *types.Block) {
	t.Helper()
	if types.DeriveSha(block.Transactions(), trie.NewStackTrie(nil)) != block.TxHash() || types.CalcUncleHash(block.Uncles()) != block.UncleHash() {
		t.Fatalf("block %d: the body does not match the header", block.Number())
	}
	if want := block.Header().WithdrawalsHash; want != nil && types.DeriveSha(block.Withdrawals(), trie.NewStackTrie(nil)) != *want {
		t.Fatalf("block %d: the withdrawals do not match the header", block.Number())
	}
}

func TestPublicChains(t *testing.T) {
	for _, c := range []struct {
		name                 string
		path                 func(testing.TB) string
		blocks, transactions int
		head                 string
	}{
		{"export", func(t testing.TB) string { return publicdata.Path(t, "chain") }, 54, 249, "0xd226371d0b1551adb03fb52b71f08e3e11247fe9b1af994768af8cdaa8e7dcd7"},
		{"era1", func(t testing.TB) string { return publicdata.Path(t, "era1") }, 8191, 0, "0xa6860fefa339c963e1bb622526cc8dd4344eedd2a9b969e74de5cccc445fbed4"},
		{"go-ethereum", publicdata.GethChain, 600, 612, "0x9d78f73579811aa17b112188ce020cda4362b0d57a4a339a0c3911c4ace7220c"},
	} {
		t.Run(c.name, func(t *testing.T) {
			set := gather(t, fileset.Chain, c.path(t))
			chain, err := OpenChain(t.Context(), set)
			if err != nil {
				t.Fatal(err)
			}
			var blocks, transactions int
			var head common.Hash
			for block, err := range chain.Blocks() {
				if err != nil {
					t.Fatal(err)
				}
				checkBody(t, block)
				blocks, transactions, head = blocks+1, transactions+len(block.Transactions()), block.Hash()
			}
			if blocks != c.blocks || transactions != c.transactions || head.Hex() != c.head || chain.Progress() != 1 {
				t.Errorf("%d blocks, %d transactions, head %s, progress %v", blocks, transactions, head, chain.Progress())
			}
			genesis, err := set.Genesis()
			if name, public := network.NameOf(chain.GenesisHash); public {
				genesis, err = network.Genesis(name)
			}
			if err != nil || genesis.ToBlock().Hash() != chain.GenesisHash {
				t.Errorf("the chain does not start at its genesis (error: %v)", err)
			}
		})
	}
}

func TestPublicWitnesses(t *testing.T) {
	for _, c := range []struct {
		folder       string
		blocks       int
		transactions int // 0: the source states no count
		root         string
	}{
		{"mainnet-witnesses", 2, 212, "0x0c7879d707affd9394367d6c97e73701a2541811676be00f3a7a51785d2e3767"},
		{"frontier-witness", 1, 0, "0x95e6f83799fd901516d629f592340f560380cfb59b1181013956c1371afe72dc"},
	} {
		t.Run(c.folder, func(t *testing.T) {
			pairs := loadPairs(t, publicdata.Path(t, c.folder))
			transactions := 0
			for _, pair := range pairs {
				checkBody(t, pair.Block)
				transactions += len(pair.Block.Transactions())
				hasRoot := false
				for _, node := range pair.Witness.Nodes {
					hasRoot = hasRoot || crypto.Keccak256Hash(node) == pair.Parent.Root
				}
				if !hasRoot {
					t.Errorf("the witness of block %d lacks its parent's root node", pair.Block.Number())
				}
			}
			root := pairs[len(pairs)-1].Block.Root()
			if len(pairs) != c.blocks || root.Hex() != c.root || c.transactions != 0 && transactions != c.transactions {
				t.Errorf("%d blocks, %d transactions, root %s", len(pairs), transactions, root)
			}
		})
	}
}

// These blocks span the Prague fork, so they have every type of transaction.
func TestPublicJSONBlocks(t *testing.T) {
	set := gather(t, fileset.Trace, publicdata.Path(t, "transactions", "rpc-blocks"))
	for _, f := range set.Files {
		decoded := 0
		err := eachBlock(t.Context(), f, func(block *types.Block) error {
			checkBody(t, block)
			decoded++
			return nil
		})
		if err != nil || decoded != 1 {
			t.Errorf("%s: %d blocks, error %v", filepath.Base(f.Name), decoded, err)
		}
	}
}

func loadPairs(t *testing.T, paths ...string) (loaded []*blockjson.Pair) {
	t.Helper()
	pairs, err := OpenPairs(t.Context(), gather(t, fileset.Witnessed, paths...))
	if err != nil {
		t.Fatal(err)
	}
	defer pairs.Close()
	for pair, err := range pairs.All() {
		if err != nil {
			t.Fatal(err)
		}
		loaded = append(loaded, pair)
	}
	if len(loaded) != pairs.Len() {
		t.Fatalf("got %d pairs, but Len is %d", len(loaded), pairs.Len())
	}
	return loaded
}
