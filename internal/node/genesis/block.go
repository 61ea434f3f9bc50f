package genesis

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/rlp"
	"github.com/ethereum/go-ethereum/trie"
	"github.com/holiman/uint256"

	"github.com/shallownode/shallownode/internal/keccak"
)

// Block returns the block of a checked genesis. go-ethereum's ToBlock would
// build the whole state in memory, which is more than a shallow node ever holds.
func (g *Genesis) Block() *types.Block {
	empty := *g.Ethereum
	empty.Alloc = nil
	block := empty.ToBlock()
	header := block.Header()
	header.Root = stateRoot(g.Ethereum.Alloc)
	if g.Fork != nil {
		header.Root, header.BaseFee = g.Fork.Root, g.Ethereum.BaseFee
		if header.ParentBeaconRoot != nil {
			header.ParentBeaconRoot = new(header.ParentHash) // see slots.BeaconRoot
		}
	}
	return block.WithSeal(header)
}

// WithoutAccounts returns a copy that lacks the accounts, and with them nearly
// all of the memory. Its Block may not have the network's root.
func (g *Genesis) WithoutAccounts() *Genesis {
	lean, ethereum := *g, *g.Ethereum
	lean.Ethereum, ethereum.Alloc = &ethereum, nil
	if g.Fork != nil {
		lean.Fork = new(*g.Fork)
		lean.Fork.Overlay = nil
	}
	return &lean
}

type leaf struct {
	key   common.Hash
	value []byte
}

func stateRoot(alloc types.GenesisAlloc) common.Hash {
	accounts := make([]leaf, 0, len(alloc))
	for address, account := range alloc {
		var slots []leaf
		for slot, value := range account.Storage {
			if value != (common.Hash{}) {
				encoded, _ := rlp.EncodeToBytes(common.TrimLeftZeroes(value[:]))
				slots = append(slots, leaf{keccak.Sum(slot[:]), encoded})
			}
		}
		codeHash := types.EmptyCodeHash
		if len(account.Code) > 0 {
			codeHash = keccak.Sum(account.Code)
		}
		encoded, _ := rlp.EncodeToBytes(&types.StateAccount{
			Nonce:    account.Nonce,
			Balance:  uint256.MustFromBig(cmp.Or(account.Balance, common.Big0)),
			Root:     root(slots),
			CodeHash: codeHash[:],
		})
		accounts = append(accounts, leaf{keccak.Sum(address[:]), encoded})
	}
	return root(accounts)
}

func root(leaves []leaf) common.Hash {
	if len(leaves) == 0 {
		return types.EmptyRootHash
	}
	slices.SortFunc(leaves, func(a, b leaf) int { return bytes.Compare(a.key[:], b.key[:]) })
	stack := trie.NewStackTrie(nil)
	for _, l := range leaves {
		_ = stack.Update(l.key[:], l.value) // fails only for keys out of order, or an empty value
	}
	return stack.Hash()
}
