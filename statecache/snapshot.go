package statecache

import (
	"errors"
	"fmt"
	"slices"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/rlp"

	"github.com/shallownode/shallownode/internal/keccak"
	"github.com/shallownode/shallownode/persistent"
	"github.com/shallownode/shallownode/proof"
)

const snapshotVersion = 1

// maxRecentKeys bounds a snapshot under Recent, unless the capacity is higher.
// Absent keys need next to no proof, so its length would allow gigabytes of them.
const maxRecentKeys = 1 << 20

// snapshotKey is an entry of a snapshot. It has no value: that is read from the
// trie nodes, which proves it.
type snapshotKey struct {
	Address common.Address
	Age     uint64
	Slot    *common.Hash `rlp:"nil"`
}

func (k snapshotKey) key() Key {
	if k.Slot == nil {
		return Key{Address: k.Address}
	}
	return Key{Address: k.Address, Slot: *k.Slot, IsSlot: true}
}

// Snapshot returns the cache in a form that [Restore] reads: a version byte, 1;
// the RLP list of its keys, oldest first, each as [address, age, slot or empty
// string]; and an encoded witness with its trie nodes, and its code, oldest
// first. An age counts the blocks since the key's last access under [Recent],
// and is 0 under the other policies.
func (c *Cache) Snapshot() []byte {
	keys := make([]snapshotKey, 0, c.Len())
	for key, e := range c.entries.All() {
		k := snapshotKey{Address: key.Address, Age: c.age(e)}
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
	return slices.Concat([]byte{snapshotVersion}, list, parts.Encode())
}

// Restore rebuilds a cache from a snapshot, which need not be trusted: every
// value is proven against the root. Which keys it holds, and in what order,
// cannot be proven. A wrong choice makes later witnesses turn out incomplete,
// and never makes a wrong state pass.
//
// It refuses more keys than the capacity, or under [Recent] than the higher of
// that and 1,048,576, and more nodes and code than [proof.DecodeWitness] takes.
func Restore(settings Settings, structure persistent.Structure, root common.Hash, snapshot []byte) (*Cache, error) {
	empty, err := New(settings, structure, root)
	if err != nil {
		return nil, err
	}
	cache, err := empty.restore(snapshot)
	if err != nil {
		return nil, fmt.Errorf("snapshot of state %s: %w", root, err)
	}
	return cache, nil
}

func (c *Cache) restore(snapshot []byte) (*Cache, error) {
	if len(snapshot) == 0 {
		return nil, errors.New("it is empty")
	}
	if snapshot[0] != snapshotVersion {
		return nil, fmt.Errorf("it has format version %d, and this release reads version %d", snapshot[0], snapshotVersion)
	}
	keys, rest, err := c.decodeKeys(snapshot[1:])
	if err != nil {
		return nil, err
	}
	parts, err := proof.DecodeWitness(rest)
	if err != nil {
		return nil, err
	}
	next := *c
	if next.codes, err = c.restoreCode(parts.Codes); err != nil {
		return nil, err
	}
	src := (&proof.Witness{Nodes: parts.Nodes}).Index()
	if err := next.restoreEntries(keys, src); err != nil {
		return nil, err
	}
	return &next, nil
}

// decodeKeys reads the keys, and checks that a cache with c's settings could
// hold them.
func (c *Cache) decodeKeys(enc []byte) (keys []snapshotKey, rest []byte, err error) {
	list, rest, err := rlp.SplitList(enc)
	if err != nil {
		return nil, nil, fmt.Errorf("keys: %w", err)
	}
	count, err := rlp.CountValues(list)
	if err != nil {
		return nil, nil, fmt.Errorf("keys: %w", err)
	}
	limit, ages := c.settings.Capacity, uint64(1)
	if c.settings.Policy == Recent && limit > 0 {
		limit, ages = max(limit, maxRecentKeys), uint64(c.settings.RecentBlocks)
	}
	if count > limit {
		return nil, nil, fmt.Errorf("it has %d keys, and the cache holds %d", count, limit)
	}
	if err := rlp.DecodeBytes(enc[:len(enc)-len(rest)], &keys); err != nil {
		return nil, nil, fmt.Errorf("keys: %w", err)
	}
	seen := make(map[Key]bool, count)
	for i, k := range keys {
		if seen[k.key()] {
			return nil, nil, fmt.Errorf("key %d is a repeat", i)
		}
		if k.Age >= ages || i > 0 && k.Age > keys[i-1].Age {
			return nil, nil, fmt.Errorf("key %d has the impossible age %d", i, k.Age)
		}
		seen[k.key()] = true
	}
	for i, k := range keys {
		if !seen[Key{Address: k.Address}] {
			return nil, nil, fmt.Errorf("key %d is a slot without its account", i)
		}
	}
	return keys, rest, nil
}

func (c *Cache) restoreCode(codes [][]byte) (codeCache, error) {
	budget := c.settings.CodeBytes
	if c.settings.Capacity == 0 {
		budget = 0
	}
	if size := (&proof.Witness{Codes: codes}).CodeBytes(); size > budget {
		return codeCache{}, fmt.Errorf("it has %d bytes of code, and the cache holds %d", size, budget)
	}
	hashes := make([]common.Hash, len(codes))
	keccak.SumAll(hashes, codes)
	used := make(map[common.Hash]*code, len(codes))
	for i, hash := range hashes {
		if used[hash] != nil || len(codes[i]) == 0 {
			return codeCache{}, fmt.Errorf("code %d is empty or a repeat", i)
		}
		used[hash] = &code{bytes: codes[i]}
	}
	return c.codes.touched(hashes, used, budget), nil
}

// restoreEntries fills an empty cache that nobody else sees yet.
func (c *Cache) restoreEntries(keys []snapshotKey, src proof.Source) (err error) {
	if len(keys) == 0 {
		return nil
	}
	batch := c.Begin(src)
	for _, k := range keys {
		if k.Slot == nil {
			_, err = batch.accessAccount(k.Address)
		} else {
			_, _, err = batch.accessSlot(k.Address, *k.Slot)
		}
		if err != nil {
			return err
		}
	}
	f := newFreezer(batch)
	accounts := make(map[Key]*account, len(batch.accounts))
	for addr, a := range batch.accounts {
		accounts[Key{Address: addr}] = f.admit(a)
	}
	// Keys of one age go in as one batch, as they once did.
	for age := keys[0].Age; ; age-- {
		for ; len(keys) > 0 && keys[0].Age == age; keys = keys[1:] {
			f.touch(keys[0].key(), accounts[keys[0].key()], false)
		}
		c.entries, c.batches = f.entries.Freeze(), f.number
		if age == 0 {
			break
		}
		f.entries, f.number = c.entries.Begin(), f.number+1
	}
	c.trie, err = f.prune()
	return err
}
