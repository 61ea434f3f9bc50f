package standin

import (
	"encoding/binary"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/rlp"

	"github.com/shallownode/shallownode/proof"
)

// CompactSize returns the length of what EncodeCompact would, without hashing or
// writing the nodes: nobody receives a stateless witness, and encoding it would
// take a fifth of a replay's time. docs/formats.md has the records that it counts.
func (w *Witness) CompactSize() int {
	// The code is packed apart from the nodes. Its outline ends in three zeros.
	size := len((&proof.Witness{Codes: w.Codes}).EncodeCompact())
	if len(w.Nodes) == 0 {
		return size
	}
	size += len(binary.AppendUvarint(binary.AppendUvarint(nil, uint64(w.NodeBytes())), uint64(len(w.Nodes)))) - 2
	for _, node := range w.Nodes {
		size += w.recordSize(node)
	}
	// Every node but the root leaves a gap in its parent's record.
	return size - (len(w.Nodes)-1)*common.HashLength
}

// recordSize returns the length of a node's record before any gap is made in it.
// It knows the stand-in's own nodes, none of which is embedded in another.
func (w *Witness) recordSize(node []byte) int {
	const tag, mask, emptyBranch = 1, 2, 17
	items, _, _ := rlp.SplitList(node)
	if isBranch(items) {
		children := (len(items) - emptyBranch) / common.HashLength
		if children == 16 {
			return tag + mask + children*common.HashLength
		}
		return tag + 2*mask + children*common.HashLength
	}
	path, second, _ := rlp.SplitString(items)
	segment := len(items) - len(second)
	if path[0]&leafFlag == 0 {
		if _, linked := w.at[startOf(second[1:])]; linked {
			return tag + segment + common.HashLength
		}
		return len(node)
	}
	if len(second) == 2+slotBytes {
		return len(node)
	}
	const heads = 4
	hashes := second[len(second)-2*hashItem:]
	size := tag + segment + len(second) - heads - len(hashes)
	if common.Hash(hashes[1:]) != types.EmptyRootHash {
		size += common.HashLength
	}
	if common.Hash(hashes[hashItem+1:]) != types.EmptyCodeHash {
		size += common.HashLength
	}
	return size
}

func isBranch(items []byte) bool {
	const longestLeaf = 2*hashItem + 4 + 108
	if len(items) > longestLeaf {
		return true
	}
	_, _, second, _ := rlp.Split(items)
	_, _, third, _ := rlp.Split(second)
	return len(third) > 0
}
