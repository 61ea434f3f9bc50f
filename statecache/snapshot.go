package statecache

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"

	"github.com/ethereum/go-ethereum/common"

	"github.com/shallownode/shallownode/internal/keccak"
	"github.com/shallownode/shallownode/persistent"
	"github.com/shallownode/shallownode/proof"
)

// A snapshot holds a cache's keys, their order, its trie nodes and its code. It
// has no values: those are read from the nodes, which proves them. Its first
// byte is the format's version. docs/formats.md has the rest.
const (
	wholeFormat  = 1 // in one piece: snapshot_whole.go
	streamFormat = 2 // in parts: snapshot_stream.go
)

// maxRecentKeys bounds a snapshot under Recent, unless the capacity is higher.
// Absent keys need next to no proof, so its length would allow gigabytes of them.
const maxRecentKeys = 1 << 20

// Restore is [ReadSnapshot] for a snapshot that is in memory.
func Restore(settings Settings, structure persistent.Structure, root common.Hash, snapshot []byte) (*Cache, error) {
	return ReadSnapshot(settings, structure, root, bytes.NewReader(snapshot))
}

// ReadSnapshot rebuilds a cache from what [Cache.WriteSnapshot] or
// [Cache.Snapshot] gave. That need not be trusted: every value is proven against
// the root. Which keys it holds, and in what order, cannot be proven. A wrong
// choice makes later witnesses turn out incomplete, and never makes a wrong
// state pass. An error of r's is wrapped.
//
// It refuses more keys than the capacity, or under [Recent] than the higher of
// that and 1,048,576. What WriteSnapshot wrote is verified a part at a time, as
// it arrives. What Snapshot gave is read whole, and may have no more nodes and
// code than [proof.DecodeWitness] takes.
func ReadSnapshot(settings Settings, structure persistent.Structure, root common.Hash, r io.Reader) (*Cache, error) {
	cache, err := New(settings, structure, root)
	if err != nil {
		return nil, err
	}
	if err := (&restorer{cache: cache}).read(bufio.NewReader(r)); err != nil {
		return nil, fmt.Errorf("snapshot of state %s: %w", root, err)
	}
	return cache, nil
}

// snapshotEntry is a key as a restorer takes it.
type snapshotEntry struct {
	Key
	rank uint64 // its place in the cache's order; 0 is the oldest
	age  uint64
}

// restorer fills an empty cache that nobody else sees yet.
//
// It takes keys a few at a time, each account before its slots, and grows the
// tries by their proofs. The order is a different one, so each key is also put
// down at its rank, and the entries go into the cache only at the end.
type restorer struct {
	cache  *Cache
	ranked []rankedEntry
	taken  int

	// The account that came last. Its slots may go on in the next part.
	address common.Address
	owner   *account
}

type rankedEntry struct {
	Key
	taken   bool
	age     uint64
	account *account // nil for a slot
}

func (r *restorer) read(in *bufio.Reader) error {
	version, err := in.ReadByte()
	switch {
	case errors.Is(err, io.EOF):
		return errors.New("it is empty")
	case err != nil:
	case version == wholeFormat:
		err = r.readWhole(in)
	case version == streamFormat:
		err = r.readStream(in)
	default:
		err = fmt.Errorf("it has format version %d, and this release reads up to version %d", version, streamFormat)
	}
	if err != nil {
		return err
	}
	return r.finish()
}

// expect makes room for a number of keys, if the cache can hold them.
func (r *restorer) expect(keys uint64) error {
	settings := r.cache.settings
	limit := settings.Capacity
	if settings.Policy == Recent && limit > 0 {
		limit = max(limit, maxRecentKeys)
	}
	if keys > uint64(limit) {
		return fmt.Errorf("it has %d keys, and the cache holds %d", keys, limit)
	}
	r.ranked = make([]rankedEntry, keys)
	return nil
}

// addKeys proves the entries' values, and keeps the proofs.
func (r *restorer) addKeys(entries []snapshotEntry, src proof.Source) (err error) {
	names := make([][]byte, len(entries))
	for i := range entries {
		if names[i] = entries[i].Address[:]; entries[i].IsSlot {
			names[i] = entries[i].Slot[:]
		}
	}
	paths := make([]common.Hash, len(entries))
	keccak.SumAll(paths, names)
	var accountPaths []common.Hash
	for i, e := range entries {
		if !e.IsSlot {
			accountPaths = append(accountPaths, paths[i])
		}
	}
	if len(accountPaths) > 0 {
		if r.cache.trie, err = r.cache.trie.Retain(accountPaths, nil, src); err != nil {
			return err
		}
	}
	for len(entries) > 0 {
		n := 1
		if entries[0].IsSlot {
			for n < len(entries) && entries[n].IsSlot && entries[n].Address == entries[0].Address {
				n++
			}
			err = r.addSlots(entries[:n], paths[:n], src)
		} else {
			err = r.addAccount(entries[0], paths[0])
		}
		if err != nil {
			return err
		}
		entries, paths = entries[n:], paths[n:]
	}
	return nil
}

func (r *restorer) addAccount(e snapshotEntry, path common.Hash) error {
	leaf, err := r.cache.trie.Get(path, nil)
	if err != nil {
		return err
	}
	r.address, r.owner = e.Address, &account{key: path}
	if r.owner.accountValue, err = decodeAccount(e.Address, leaf); err != nil {
		return err
	}
	return r.rank(e, r.owner)
}

// addSlots takes slots of one account.
func (r *restorer) addSlots(entries []snapshotEntry, paths []common.Hash, src proof.Source) error {
	if r.owner == nil || entries[0].Address != r.address {
		return fmt.Errorf("key %d is a slot without its account", entries[0].rank)
	}
	held := r.owner.cachedStorage()
	trie, err := held.trie.Retain(paths, nil, src)
	if err != nil {
		return err
	}
	values := held.values.Begin()
	for i, e := range entries {
		leaf, err := trie.Get(paths[i], nil)
		if err != nil {
			return err
		}
		value, err := decodeSlot(e.Address, e.Slot, leaf)
		if err != nil {
			return err
		}
		values.Put(e.Slot, value)
		if err := r.rank(e, nil); err != nil {
			return err
		}
	}
	r.owner.storage = &storage{values: values.Freeze(), trie: trie}
	return nil
}

func (r *restorer) rank(e snapshotEntry, a *account) error {
	if e.rank >= uint64(len(r.ranked)) || r.ranked[e.rank].taken {
		return fmt.Errorf("rank %d is taken twice, or is past the last", e.rank)
	}
	r.ranked[e.rank] = rankedEntry{Key: e.Key, taken: true, age: e.age, account: a}
	r.taken++
	return nil
}

// addCode takes code, oldest first.
func (r *restorer) addCode(codes [][]byte) error {
	c := r.cache
	budget := c.settings.CodeBytes
	if c.settings.Capacity == 0 {
		budget = 0
	}
	if size := c.codes.bytes + (&proof.Witness{Codes: codes}).CodeBytes(); size > budget {
		return fmt.Errorf("it has %d bytes of code, and the cache holds %d", size, budget)
	}
	hashes := make([]common.Hash, len(codes))
	keccak.SumAll(hashes, codes)
	used := make(map[common.Hash]*code, len(codes))
	for i, hash := range hashes {
		if _, held := c.codes.byHash.Peek(hash); held || used[hash] != nil || len(codes[i]) == 0 {
			return fmt.Errorf("code %d is empty or a repeat", c.codes.byHash.Len()+i)
		}
		used[hash] = newCode(codes[i])
	}
	c.codes = c.codes.touched(hashes, used, budget)
	return nil
}

// finish puts the entries into the cache, oldest first.
func (r *restorer) finish() error {
	if r.taken != len(r.ranked) {
		return fmt.Errorf("it has %d of its %d keys", r.taken, len(r.ranked))
	}
	if r.taken == 0 {
		return nil
	}
	c, age := r.cache, uint64(0)
	if c.settings.Policy == Recent {
		age = min(r.ranked[0].age, uint64(c.settings.RecentBlocks-1))
	}
	// Keys of one age go in as one batch, as they once did.
	batch := c.entries.Begin()
	c.batches++
	ageTo := func(younger uint64) {
		for ; age > younger; age-- {
			batch = batch.Freeze().Begin()
			c.batches++
		}
	}
	for i, e := range r.ranked {
		if e.age > age {
			return fmt.Errorf("key %d has the impossible age %d", i, e.age)
		}
		ageTo(e.age)
		if batch.Put(e.Key, entry{account: e.account, touched: c.batches}); batch.Len() != i+1 {
			return fmt.Errorf("key %d is a repeat", i)
		}
	}
	ageTo(0)
	c.entries = batch.Freeze()
	return nil
}
