package fetch

import (
	"bytes"
	"slices"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/rlp"

	"github.com/shallownode/shallownode/proof"
)

// This file makes trie nodes that no proof has. A path has a nibble a byte.

const keyNibbles = 2 * common.HashLength

func nibblesOf(packed []byte) []byte {
	path := make([]byte, 0, 2*len(packed))
	for _, pair := range packed {
		path = append(path, pair>>4, pair&0xf)
	}
	return path
}

// pack fills the last byte of an odd path with zero.
func pack(path []byte) []byte {
	packed := make([]byte, (len(path)+1)/2)
	for i, nibble := range path {
		packed[i/2] |= nibble << (4 * (1 - i%2))
	}
	return packed
}

// keyAt returns the lowest key that begins with a path.
func keyAt(path []byte) (key common.Hash) {
	copy(key[:], pack(path))
	return key
}

// shortNode is a leaf or an extension. The first nibble of its path has the flags, and
// the second is padding unless the rest would be odd without it.
type shortNode struct {
	Path  []byte
	Value rlp.RawValue
}

const oddFlag, leafFlag = 1, 2

func encodeShort(flags byte, path []byte, value rlp.RawValue) []byte {
	head := []byte{flags &^ oddFlag, 0}
	if len(path)%2 == 1 {
		head = []byte{flags | oddFlag}
	}
	encoded, _ := rlp.EncodeToBytes(shortNode{pack(append(head, path...)), value}) // bytes always encode
	return encoded
}

// shortened returns all that a leaf or an extension can have been further down in a
// trie. Of any other node it returns nothing.
func shortened(encoded []byte) (nodes [][]byte) {
	var node shortNode
	if rlp.DecodeBytes(encoded, &node) != nil || len(node.Path) == 0 || len(node.Path) > common.HashLength+1 {
		return nil
	}
	path := nibblesOf(node.Path)
	for from := 2; from <= len(path); from++ {
		nodes = append(nodes, encodeShort(path[0], path[from:], node.Value))
	}
	return nodes
}

// anyLeaf returns a leaf that fits at the end of a path.
func anyLeaf(path []byte) []byte {
	return encodeShort(leafFlag, make([]byte, keyNibbles-len(path)), rlp.AppendUint64(nil, 1))
}

// subtree returns the node at a path in a storage trie, if values has all the slots under it.
func subtree(values map[common.Hash]common.Hash, path []byte) []byte {
	beside := slices.Clone(path) // a key there makes a branch just above the node
	beside[len(path)-1] ^= 1
	changes := []proof.Change{{Key: keyAt(beside), Value: []byte{1}}}
	for key, value := range values {
		if bytes.HasPrefix(nibblesOf(key[:]), path) {
			encoded, _ := rlp.EncodeToBytes(common.TrimLeftZeroes(value[:]))
			changes = append(changes, proof.Change{Key: key, Value: encoded})
		}
	}
	trie, _ := proof.NewTrie(common.Hash{}, types.EmptyRootHash).Update(changes, nil) // an empty trie lacks nothing
	return trie.Held(path)
}
