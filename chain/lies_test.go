package chain_test

import (
	"errors"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/state"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/types/bal"
	"github.com/holiman/uint256"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/testkit"
)

// A lie alters one account of a list, if that has what it takes.
type lie func(rng *rand.Rand, a *bal.AccountAccess)

var lies = map[string]lie{
	"another balance": func(rng *rand.Rand, a *bal.AccountAccess) {
		alter(rng, a.BalanceChanges, func(i int) { a.BalanceChanges[i].PostBalance.AddUint64(a.BalanceChanges[i].PostBalance, 1) })
	},
	"another nonce": func(rng *rand.Rand, a *bal.AccountAccess) {
		alter(rng, a.NonceChanges, func(i int) { a.NonceChanges[i].PostNonce++ })
	},
	"other code": func(rng *rand.Rand, a *bal.AccountAccess) {
		alter(rng, a.CodeChanges, func(i int) { a.CodeChanges[i].NewCode = append(a.CodeChanges[i].NewCode, 0) })
	},
	"another value": func(rng *rand.Rand, a *bal.AccountAccess) {
		alter(rng, a.StorageChanges, func(i int) {
			writes := a.StorageChanges[i].SlotChanges
			writes[rng.IntN(len(writes))].PostValue.SetUint64(rng.Uint64N(4))
		})
	},
	"a later balance": func(rng *rand.Rand, a *bal.AccountAccess) {
		alter(rng, a.BalanceChanges, func(i int) { a.BalanceChanges[i].BlockAccessIndex++ })
	},
	"an earlier write": func(rng *rand.Rand, a *bal.AccountAccess) {
		alter(rng, a.StorageChanges, func(i int) { a.StorageChanges[i].SlotChanges[0].BlockAccessIndex-- })
	},
	"a balance that changes to itself": func(rng *rand.Rand, a *bal.AccountAccess) {
		alter(rng, a.BalanceChanges, func(i int) {
			a.BalanceChanges = slices.Insert(a.BalanceChanges, i, a.BalanceChanges[i])
			a.BalanceChanges[i+1].BlockAccessIndex++
		})
	},
	"a write more": func(rng *rand.Rand, a *bal.AccountAccess) {
		alter(rng, a.StorageChanges, func(i int) {
			slot := &a.StorageChanges[i]
			last := slot.SlotChanges[len(slot.SlotChanges)-1]
			last.BlockAccessIndex, last.PostValue = last.BlockAccessIndex+1, uint256.NewInt(9)
			slot.SlotChanges = append(slot.SlotChanges, last)
		})
	},
	"a read more": func(_ *rand.Rand, a *bal.AccountAccess) {
		a.StorageReads = append(a.StorageReads, uint256.NewInt(1<<40))
	},
	"a read less":     func(rng *rand.Rand, a *bal.AccountAccess) { a.StorageReads = lessOne(rng, a.StorageReads) },
	"a balance less":  func(rng *rand.Rand, a *bal.AccountAccess) { a.BalanceChanges = lessOne(rng, a.BalanceChanges) },
	"a nonce less":    func(rng *rand.Rand, a *bal.AccountAccess) { a.NonceChanges = lessOne(rng, a.NonceChanges) },
	"code less":       func(rng *rand.Rand, a *bal.AccountAccess) { a.CodeChanges = lessOne(rng, a.CodeChanges) },
	"a slot less":     func(rng *rand.Rand, a *bal.AccountAccess) { a.StorageChanges = lessOne(rng, a.StorageChanges) },
	"reads reordered": func(_ *rand.Rand, a *bal.AccountAccess) { slices.Reverse(a.StorageReads) },
	"a read twice": func(rng *rand.Rand, a *bal.AccountAccess) {
		alter(rng, a.StorageReads, func(i int) { a.StorageReads = slices.Insert(a.StorageReads, i, a.StorageReads[i]) })
	},
	"a write as a read": func(rng *rand.Rand, a *bal.AccountAccess) {
		alter(rng, a.StorageChanges, func(i int) {
			a.StorageReads = append(a.StorageReads, a.StorageChanges[i].Slot)
			slices.SortFunc(a.StorageReads, (*uint256.Int).Cmp)
			a.StorageChanges = slices.Delete(a.StorageChanges, i, i+1)
		})
	},
	"another account": func(_ *rand.Rand, a *bal.AccountAccess) { a.Address[19]++ },
}

func alter[T any](rng *rand.Rand, items []T, change func(int)) {
	if len(items) > 0 {
		change(rng.IntN(len(items)))
	}
}

func lessOne[T any](rng *rand.Rand, items []T) []T {
	alter(rng, items, func(i int) { items = slices.Delete(items, i, i+1) })
	return items
}

func withAccount(list *bal.BlockAccessList, addr common.Address) *bal.BlockAccessList {
	*list = append(*list, bal.AccountAccess{Address: addr})
	slices.SortFunc(*list, func(a, b bal.AccountAccess) int { return a.Address.Cmp(b.Address) })
	return list
}

// alteredLists returns a list with each lie that it has room for.
func alteredLists(rng *rand.Rand, honest *bal.BlockAccessList) map[string]*bal.BlockAccessList {
	altered := map[string]*bal.BlockAccessList{
		"an account more": withAccount(honest.Copy(), common.Address{0x77}),
		"an account less": new(bal.BlockAccessList(lessOne(rng, *honest.Copy()))),
	}
	seed := rng.Uint64()
	for name, tell := range lies {
		rng := rand.New(rand.NewPCG(seed, 0)) // whatever the order of the map
		for _, i := range rng.Perm(len(*honest)) {
			list := honest.Copy()
			if tell(rng, &(*list)[i]); list.Hash() != honest.Hash() {
				altered[name] = list
				break
			}
		}
	}
	return altered
}

// vouchFor returns a block whose header has a list's hash, and the root to which that
// list leads. A validator that believed the list would find nothing wrong with either.
func (n *network) vouchFor(parent *chain.State, block *types.Block, list *bal.BlockAccessList) *types.Block {
	header := block.Header()
	statedb := testkit.Must(state.New(parent.Header().Root, state.NewDatabase(n.geth.TrieDB(), state.NewCodeDB(n.db))))(n.t)
	testkit.Check(n.t, statedb.ApplyBlockAccessList(list))
	header.Root, header.BlockAccessListHash = statedb.IntermediateRoot(n.geth.Config().Rules(header.Number, true, header.Time)), new(list.Hash())
	return block.WithSeal(header).WithAccessListUnsafe(list)
}

func TestAListThatLies(t *testing.T) {
	zooBlocks(t, 4, func(t *testing.T, n *network, rng *rand.Rand, parent *chain.State, block *types.Block) {
		witness, _ := n.prove(parent, block)
		short := witness
		if witness.Size() > 0 {
			short = withoutAPart(rng, witness)
		}
		for name, list := range alteredLists(rng, block.AccessList()) {
			if _, err := parent.Validate(t.Context(), block.WithAccessListUnsafe(list), witness.Index()); !errors.As(err, new(*chain.BodyError)) {
				t.Errorf("%s, beside the true header: %v", name, err)
			}
			forged := n.vouchFor(parent, block, list)
			if _, err := n.geth.InsertChain(types.Blocks{forged}); err == nil {
				t.Fatalf("%s: go-ethereum takes the block", name)
			}
			if _, _, _, err := bothWays(t, parent, forged, n.fullState(parent)); !isInvalid(err) {
				t.Errorf("%s, on the full state: %v", name, err)
			}
			// The witness has nothing of what the list makes up, and needs nothing.
			if _, _, _, err := bothWays(t, parent, forged, witness.Index()); !isInvalid(err) {
				t.Errorf("%s, on the true block's witness: %v", name, err)
			}
			if _, _, _, err := bothWays(t, parent, forged, short.Index()); err == nil {
				t.Errorf("%s passes on a witness that lacks a part", name)
			}
		}
	})
}
