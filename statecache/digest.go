package statecache

import (
	"bufio"
	"crypto/sha256"
	"encoding/binary"

	"github.com/ethereum/go-ethereum/common"
)

// Digest returns a SHA-256 hash of the state root, the keys in order with their
// values, and the code in order. Two nodes have the same cache exactly when
// they have the same digest. It walks the whole cache.
func (c *Cache) Digest() common.Hash {
	hash := sha256.New()
	w := bufio.NewWriter(hash)
	root := c.Root()
	buf := binary.AppendUvarint(root[:], uint64(c.Len()))
	_, _ = w.Write(buf) // a hash takes every write
	for key, e := range c.entries.All() {
		buf = binary.AppendUvarint(append(buf[:0], key.Address[:]...), c.age(e))
		if key.IsSlot {
			value, _ := c.Storage(key.Address, key.Slot)
			buf = append(append(append(buf, 's'), key.Slot[:]...), value[:]...)
		} else {
			leaf := e.account.appendLeaf(nil)
			buf = append(append(buf, 'a', byte(len(leaf))), leaf...)
		}
		_, _ = w.Write(buf)
	}
	for codeHash := range c.codes.byHash.All() {
		_, _ = w.Write(append(buf[:0], codeHash[:]...))
	}
	_ = w.Flush()
	return common.Hash(hash.Sum(nil))
}
