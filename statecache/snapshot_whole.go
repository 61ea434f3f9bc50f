package statecache

import (
	"cmp"
	"fmt"
	"io"
	"slices"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/rlp"

	"github.com/shallownode/shallownode/proof"
)

// maxWholeBytes is more than the largest witness and its keys can take.
const maxWholeBytes = 1<<31 - 1

// wholeKey is a key in format 1.
type wholeKey struct {
	Address common.Address
	Age     uint64
	Slot    *common.Hash `rlp:"nil"`
}

// Snapshot returns the cache in format 1, which every release reads: a version
// byte, 1; the RLP list of its keys, oldest first, each as [address, age, slot or
// empty string]; and an encoded witness with its trie nodes, and its code, oldest
// first. An age counts the blocks since the key's last access under [Recent],
// and is 0 under the other policies.
//
// It is a second copy of the cache in memory, and cannot be read back beyond
// about half a million mainnet entries. [Cache.WriteSnapshot] has neither fault.
func (c *Cache) Snapshot() []byte {
	keys := make([]wholeKey, 0, c.Len())
	for key, e := range c.entries.All() {
		k := wholeKey{Address: key.Address, Age: c.age(e)}
		if key.IsSlot {
			k.Slot = new(key.Slot)
		}
		keys = append(keys, k)
	}
	parts := proof.Witness{Nodes: c.nodes()}
	for _, held := range c.codes.byHash.All() {
		parts.Codes = append(parts.Codes, held.bytes)
	}
	list, _ := rlp.EncodeToBytes(keys) // these types always encode
	return slices.Concat([]byte{wholeFormat}, list, parts.Encode())
}

func (r *restorer) readWhole(in io.Reader) error {
	enc, err := io.ReadAll(io.LimitReader(in, maxWholeBytes))
	if err != nil {
		return err
	}
	keys, rest, err := r.splitWholeKeys(enc)
	if err != nil {
		return fmt.Errorf("keys: %w", err)
	}
	parts, err := proof.DecodeWitness(rest)
	if err != nil {
		return err
	}
	if err := r.addCode(parts.Codes); err != nil {
		return err
	}
	entries := make([]snapshotEntry, len(keys))
	for i, k := range keys {
		entries[i] = snapshotEntry{Key: Key{Address: k.Address}, rank: uint64(i), age: k.Age}
		if k.Slot != nil {
			entries[i].Slot, entries[i].IsSlot = *k.Slot, true
		}
	}
	accountFirst := map[bool]int{false: 0, true: 1}
	slices.SortFunc(entries, func(a, b snapshotEntry) int {
		if a.Address != b.Address {
			return a.Address.Cmp(b.Address)
		}
		return cmp.Compare(accountFirst[a.IsSlot], accountFirst[b.IsSlot])
	})
	return r.addKeys(entries, (&proof.Witness{Nodes: parts.Nodes}).Index())
}

func (r *restorer) splitWholeKeys(enc []byte) (keys []wholeKey, rest []byte, err error) {
	list, rest, err := rlp.SplitList(enc)
	if err != nil {
		return nil, nil, err
	}
	count, err := rlp.CountValues(list)
	if err != nil {
		return nil, nil, err
	}
	if err := r.expect(uint64(count)); err != nil {
		return nil, nil, err
	}
	err = rlp.DecodeBytes(enc[:len(enc)-len(rest)], &keys)
	return keys, rest, err
}
