package standin

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/state"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/rlp"
	gethtrie "github.com/ethereum/go-ethereum/trie"
	"github.com/ethereum/go-ethereum/triedb"
	"github.com/ethereum/go-ethereum/triedb/database"
	"github.com/holiman/uint256"

	"github.com/shallownode/shallownode/internal/formats/trace"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// gethDatabase lets go-ethereum's trie read a State, and checks each node's hash.
type gethDatabase struct{ *State }

func (db gethDatabase) NodeReader(common.Hash) (database.NodeReader, error) { return db, nil }

func (db gethDatabase) Node(owner common.Hash, path []byte, hash common.Hash) ([]byte, error) {
	node, err := db.State.Node(owner, path, hash)
	if err == nil && crypto.Keccak256Hash(node) != hash {
		err = fmt.Errorf("the node at %x does not have the hash %x", path, hash)
	}
	return node, err
}

func accountTrie(s *State) *gethtrie.Trie {
	return must(gethtrie.New(gethtrie.StateTrieID(s.Root()), gethDatabase{s}))
}

func readAccount(tr *gethtrie.Trie, address common.Address) *types.StateAccount {
	encoded := must(tr.Get(crypto.Keccak256(address[:])))
	if encoded == nil {
		return nil
	}
	account := new(types.StateAccount)
	return must(account, rlp.DecodeBytes(encoded, account))
}

func address(i int) common.Address {
	return common.BytesToAddress(fmt.Append(nil, i))
}

func blocksOf(blocks ...*trace.Block) trace.Blocks {
	return func(yield func(*trace.Block, error) bool) {
		for _, block := range blocks {
			if !yield(block, nil) {
				return
			}
		}
	}
}

// gethRootAfter applies a transition with go-ethereum's trie, and checks that
// the keys which it reads exist unless they are among the absent.
func gethRootAfter(t *testing.T, s *State, transition *Transition, absent func(trace.Key) bool) common.Hash {
	accounts := accountTrie(s)
	for _, a := range transition.Accounts {
		account, owner := readAccount(accounts, a.Address), crypto.Keccak256Hash(a.Address[:])
		if (account == nil) != absent(trace.Key{Address: a.Address}) {
			t.Fatalf("account %s is %v", a.Address, account)
		}
		exists := account != nil
		if !exists {
			account = types.NewEmptyStateAccount()
		}
		var storage *gethtrie.Trie
		if len(a.Slots) > 0 {
			storage = must(gethtrie.New(gethtrie.StorageTrieID(s.Root(), owner, account.Root), gethDatabase{s}))
		}
		for _, slot := range a.Slots {
			key := crypto.Keccak256(slot.Slot[:])
			if value := must(storage.Get(key)); (value == nil) != absent(trace.Key{Address: a.Address, Slot: slot.Slot, IsSlot: true}) {
				t.Fatalf("slot %s of %s is %x", slot.Slot, a.Address, value)
			}
			switch slot.Op {
			case trace.Write:
				check(t, storage.Update(key, must(rlp.EncodeToBytes(common.TrimLeftZeroes(slot.Value[:])))))
			case trace.Delete:
				check(t, storage.Delete(key))
			}
		}
		if storage != nil {
			account.Root = storage.Hash()
		}
		if a.Op == trace.Write {
			account.Nonce, account.Balance, account.CodeHash, exists = a.Nonce, a.Balance, a.CodeHash[:], true
		}
		if a.Op == trace.Delete || !exists {
			check(t, accounts.Delete(owner[:]))
		} else {
			check(t, accounts.Update(owner[:], must(rlp.EncodeToBytes(account))))
		}
	}
	return accounts.Hash()
}

func TestFollowsTraceAsGethDoes(t *testing.T) {
	sizes := []uint64{0, 45, 100, 3000, 300_000_000}
	for seed := range uint64(30) {
		t.Run(fmt.Sprint("seed", seed), func(t *testing.T) {
			rng := rand.New(rand.NewPCG(seed, 0))
			addresses := []int{1, 3, 40}[seed%3]
			blocks := make([]*trace.Block, 25)
			for i := range blocks {
				sequence := make([]trace.Access, rng.IntN(60))
				for j := range sequence {
					key := trace.Key{Address: address(rng.IntN(addresses))}
					if rng.IntN(3) > 0 {
						key = trace.Key{Address: address(rng.IntN(min(addresses, 4))), Slot: common.Hash{byte(rng.IntN(30))}, IsSlot: true}
					}
					sequence[j] = trace.Access{Key: key, Op: trace.Op(rng.IntN(3))}
				}
				blocks[i] = trace.NewBlock(uint64(i), 0, sequence)
			}
			settings := Settings{Accounts: sizes[seed%5], SlotFactor: float64(sizes[rng.IntN(5)]), Seed: seed}
			s := must(FromTrace(t.Context(), settings, blocksOf(blocks...)))

			model := existence{}
			for _, block := range blocks {
				transition := must(s.Plan(block))
				want := gethRootAfter(t, s, transition, model.absent)
				s.Apply(transition)
				if s.Root() != want {
					t.Fatalf("block %d: the root is %s, and go-ethereum's is %s", block.Number, s.Root(), want)
				}
				model.apply(block)
			}
		})
	}
}

// existence models which keys exist, by account.
type existence map[common.Address]*modelAccount

type modelAccount struct {
	deleted, wiped bool
	slots          map[common.Hash]bool
}

func (m existence) absent(key trace.Key) bool {
	a := m[key.Address]
	if a == nil || !key.IsSlot {
		return a != nil && a.deleted
	}
	exists, known := a.slots[key.Slot]
	return known && !exists || !known && a.wiped
}

func (m existence) apply(block *trace.Block) {
	for _, access := range block.Accesses {
		if m[access.Address] == nil {
			m[access.Address] = &modelAccount{slots: map[common.Hash]bool{}}
		}
		a := m[access.Address]
		if access.IsSlot && access.Op != trace.Read {
			a.slots[access.Slot] = access.Op == trace.Write
		}
		if access.Op == trace.Write {
			a.deleted = false
		}
		if !access.IsSlot && access.Op == trace.Delete {
			*a = modelAccount{deleted: true, wiped: true, slots: map[common.Hash]bool{}}
		}
	}
}

func TestChosenAccounts(t *testing.T) {
	chosen := &Account{Nonce: 7, Balance: *uint256.NewInt(9), Code: []byte{0x60, 0}}
	s := must(FromAccounts(t.Context(), DefaultSettings(), map[common.Address]*Account{address(1): chosen, address(2): nil}))
	accounts := accountTrie(s)
	got := readAccount(accounts, address(1))
	if got.Nonce != 7 || got.Balance.Uint64() != 9 || !bytes.Equal(must(s.Code(common.Hash(got.CodeHash))), chosen.Code) {
		t.Errorf("the chosen account reads as %+v", got)
	}
	if got := readAccount(accounts, address(2)); got != nil {
		t.Errorf("the absent account reads as %+v", got)
	}
	if _, err := accounts.Get(crypto.Keccak256(address(3).Bytes())); err == nil {
		t.Error("an account that was not named has a proof")
	}
}

func TestGoEthereumReadsTheDatabase(t *testing.T) {
	slot := common.Hash{1}
	contract := &Account{Nonce: 1, Code: []byte{0x60, 0}, Slots: map[common.Hash]struct{}{slot: {}}, StorageSize: 1_000_000}
	s := must(FromAccounts(t.Context(), DefaultSettings(), map[common.Address]*Account{address(1): contract, address(2): nil}))
	db := must(state.New(s.Root(), state.NewDatabase(triedb.NewDatabase(s.Database(), triedb.HashDefaults), nil)))
	if code := db.GetCode(address(1)); !bytes.Equal(code, contract.Code) {
		t.Errorf("the code reads as %x", code)
	}
	if db.GetState(address(1), slot) == (common.Hash{}) {
		t.Error("the named slot is empty")
	}
	if db.Exist(address(2)) {
		t.Error("the absent account exists")
	}
	if err := db.Error(); err != nil {
		t.Fatal(err)
	}
	if db.GetState(address(1), common.Hash{2}); db.Error() == nil {
		t.Error("a slot that was not named has a proof")
	}
}

func TestPlanRefusesAnotherTrace(t *testing.T) {
	s := must(FromTrace(t.Context(), DefaultSettings(), blocksOf()))
	_, err := s.Plan(trace.NewBlock(5, 1, []trace.Access{{Key: trace.Key{Address: address(1)}}}))
	if err == nil || !strings.Contains(err.Error(), "block 5") {
		t.Errorf("got %v, want an error that names the block", err)
	}
}
