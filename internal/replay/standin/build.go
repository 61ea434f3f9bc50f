package standin

import (
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/holiman/uint256"

	"github.com/shallownode/shallownode/internal/formats/trace"
	"github.com/shallownode/shallownode/internal/keccak"
)

// Settings are the size of a stand-in state. A trie is never smaller than the
// number of its keys that are named.
type Settings struct {
	// Accounts is the size of the account trie.
	Accounts uint64 `json:"accounts"`
	// A contract's storage trie has SlotFactor × s^SlotExponent slots, where s
	// is the mean number of its slots in a block that accesses any.
	SlotFactor   float64 `json:"slot_factor"`
	SlotExponent float64 `json:"slot_exponent"`
	Seed         uint64  `json:"seed"`
}

// maxKeys bounds the size of a trie, far above mainnet's.
const maxKeys = 1e12

// DefaultSettings returns the size of mainnet's state. The storage rule is
// fitted to the witnesses of mainnet blocks 24628607 and 24628608.
func DefaultSettings() Settings {
	return Settings{Accounts: 300_000_000, SlotFactor: 300, SlotExponent: 1.5, Seed: 1}
}

// Check returns an error that names the first setting that is out of range.
func (s Settings) Check() error {
	switch {
	case s.Accounts > maxKeys:
		return fmt.Errorf("a stand-in state of %d accounts: want at most %.0f", s.Accounts, maxKeys)
	case !(s.SlotFactor >= 0 && s.SlotFactor <= maxKeys):
		return fmt.Errorf("the slot factor is %v: want 0 to %.0f", s.SlotFactor, maxKeys)
	case !(s.SlotExponent >= 0 && s.SlotExponent <= 10):
		return fmt.Errorf("the slot exponent is %v: want 0 to 10", s.SlotExponent)
	}
	return nil
}

// Account is an account that the caller chose.
type Account struct {
	Nonce   uint64
	Balance uint256.Int
	Code    []byte
	// Slots are the named keys of its storage, which has StorageSize keys in all.
	// Each holds a seeded number of 16 bytes. With none, the storage is empty.
	Slots       map[common.Hash]struct{}
	StorageSize uint64
}

func (a *Account) codeHash() common.Hash {
	if len(a.Code) == 0 {
		return types.EmptyCodeHash
	}
	return keccak.Sum(a.Code)
}

// FromAccounts returns a state that holds the given accounts, among others. A nil
// account is provably absent.
func FromAccounts(ctx context.Context, settings Settings, accounts map[common.Address]*Account) (*State, error) {
	if err := settings.Check(); err != nil {
		return nil, err
	}
	s := newState(settings)
	s.accounts = newTrie(hashedLeaves(accounts, addressBytes), settings.Accounts, s.seed)
	for address, account := range accounts {
		key := keccak.Sum(address[:])
		if account == nil {
			s.accounts.edit(key).absent = true
			continue
		}
		s.chosen[key] = new(*account)
		if len(account.Code) > 0 {
			s.codes[account.codeHash()] = account.Code
		}
		if len(account.Slots) > 0 {
			s.storage[key] = newTrie(hashedLeaves(account.Slots, hashBytes), min(account.StorageSize, maxKeys), s.seed.of(key))
		}
	}
	return s, s.hashAll(ctx)
}

// contract is what a trace tells of the size of one storage trie.
type contract struct {
	slots            map[common.Hash]struct{}
	accesses, blocks int
}

// FromTrace returns a state in which every key of the trace exists, and to
// which its blocks can be applied. It keeps none of the trace's code: a block
// brings its own.
func FromTrace(ctx context.Context, settings Settings, blocks trace.Blocks) (*State, error) {
	if err := settings.Check(); err != nil {
		return nil, err
	}
	s := newState(settings)
	addresses := make(map[common.Address]struct{})
	contracts := make(map[common.Address]*contract)
	for block, err := range blocks {
		if err != nil {
			return nil, err
		}
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		s.accesses += len(block.Accesses)
		for account, slots := range byAccount(block) {
			addresses[account.Address] = struct{}{}
			if len(slots) == 0 {
				continue
			}
			c := contracts[account.Address]
			if c == nil {
				c = &contract{slots: make(map[common.Hash]struct{})}
				contracts[account.Address] = c
			}
			c.accesses, c.blocks = c.accesses+len(slots), c.blocks+1
			for _, slot := range slots {
				c.slots[slot.Slot] = struct{}{}
			}
		}
	}

	s.accounts = newTrie(hashedLeaves(addresses, addressBytes), settings.Accounts, s.seed)
	for address, c := range contracts {
		owner := keccak.Sum(address[:])
		size := settings.SlotFactor * math.Pow(float64(c.accesses)/float64(c.blocks), settings.SlotExponent)
		s.storage[owner] = newTrie(hashedLeaves(c.slots, hashBytes), uint64(min(size, maxKeys)), s.seed.of(owner))
		delete(contracts, address)
	}
	return s, s.hashAll(ctx)
}

func newState(settings Settings) *State {
	return &State{
		seed:    seed(settings.Seed).derive(0),
		storage: make(map[common.Hash]*trie),
		chosen:  make(map[common.Hash]*Account),
		codes:   make(map[common.Hash][]byte),
		nodes:   make(map[common.Hash][]byte),
	}
}

func addressBytes(a *common.Address) []byte { return a[:] }
func hashBytes(h *common.Hash) []byte       { return h[:] }

// hashedLeaves returns a leaf for the hash of each key, in order.
func hashedLeaves[K comparable, V any](keys map[K]V, bytes func(*K) []byte) []leaf {
	const atOnce = 1024
	leaves := make([]leaf, 0, len(keys))
	size := min(len(keys), atOnce)
	held, preimages, hashes := make([]K, size), make([][]byte, 0, size), make([]common.Hash, size)
	for key := range keys {
		held[len(preimages)] = key
		if preimages = append(preimages, bytes(&held[len(preimages)])); len(preimages) < size && len(leaves)+len(preimages) < len(keys) {
			continue
		}
		keccak.SumAll(hashes[:len(preimages)], preimages)
		for _, hash := range hashes[:len(preimages)] {
			leaves = append(leaves, leaf{key: hash})
		}
		preimages = preimages[:0]
	}
	slices.SortFunc(leaves, func(a, b leaf) int { return a.key.Cmp(b.key) })
	return leaves
}

// hashAll computes the first root, in batches of a bounded size.
func (s *State) hashAll(ctx context.Context) error {
	for owner := range s.storage {
		walk := s.walker(&s.hashing, owner)
		if err := walk.inParts(ctx, walk.top(), len(walk.leaves)); err != nil {
			return err
		}
	}
	s.hashing.flush()
	walk := s.walker(&s.hashing, common.Hash{})
	if err := walk.inParts(ctx, walk.top(), len(walk.leaves)); err != nil {
		return err
	}
	s.hashing.flush()
	s.rehash()
	return nil
}

// inParts drafts the subtree at p, which has about so many named keys. A large
// one has its children hashed first. The last drafts are left in the batch.
func (w *walker) inParts(ctx context.Context, p position, keys int) error {
	const maxKeys, maxBytes = 256, 256 << 10
	if keys > maxKeys && p.named > 0 {
		var f fork
		w.forkAt(&p, &f)
		for i, named := range f.named {
			if w.path[p.depth] = byte(i); named != 0 {
				if err := w.inParts(ctx, w.child(&p, &f, i), keys/16); err != nil {
					return err
				}
			}
		}
		w.flush()
	}
	if w.link(&p, false); len(w.bytes) > maxBytes {
		w.flush()
	}
	return ctx.Err()
}
