package proof

import (
	"encoding/binary"
	"iter"
	"math/bits"
	"math/rand/v2"
	"slices"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/internal/keccak"
)

// Index hashes the witness, as one batch, and returns it as a source that is
// safe for concurrent use. This is all the verifying that a witness needs, and
// it can be done before the block's parent is known.
func (w *Witness) Index() Source { return w.indexBy(w.hashParts()) }

// hashParts returns the hashes of the code, followed by those of the nodes. Code
// goes first because the longest inputs should not be the last to finish.
func (w *Witness) hashParts() []common.Hash {
	parts := slices.Concat(w.Codes, w.Nodes)
	hashes := make([]common.Hash, len(parts))
	keccak.SumAll(hashes, parts)
	return hashes
}

// indexBy takes hashes in the order of hashParts.
func (w *Witness) indexBy(hashes []common.Hash) Source {
	ix := index{
		codes:   newPartTable(hashes, w.Codes),
		nodes:   newPartTable(hashes[len(w.Codes):], w.Nodes),
		headers: make(map[common.Hash]*types.Header, len(w.Headers)),
	}
	for _, header := range w.Headers {
		ix.headers[header.Hash()] = header
	}
	return &ix
}

// Codes yields the code in a witness's index, or in the one that a [Recorder]
// reads, and records none of it. Of any other source it yields nothing. It may run
// beside other uses of the source. The caller must not modify the code.
func Codes(src Source) iter.Seq2[common.Hash, []byte] {
	var codes partTable
	switch src := src.(type) {
	case *index:
		codes = src.codes
	case *Recorder:
		return Codes(src.src)
	}
	return func(yield func(common.Hash, []byte) bool) {
		for _, p := range codes {
			if p.used && !yield(p.hash, p.bytes) {
				return
			}
		}
	}
}

type index struct {
	nodes, codes partTable
	headers      map[common.Hash]*types.Header
}

// Concurrent marks a source that several goroutines may use at once.
func (*index) Concurrent() {}

func (ix *index) Node(owner common.Hash, path []byte, hash common.Hash) ([]byte, error) {
	if p := ix.nodes.find(&hash); p.used {
		return p.bytes, nil
	}
	return nil, missingNode(owner, path, hash)
}

func (ix *index) Code(hash common.Hash) ([]byte, error) {
	if p := ix.codes.find(&hash); p.used {
		return p.bytes, nil
	}
	return nil, &WitnessError{Part: PartCode, Hash: hash}
}

func (ix *index) Header(hash common.Hash) (*types.Header, error) {
	if header, ok := ix.headers[hash]; ok {
		return header, nil
	}
	return nil, &WitnessError{Part: PartHeader, Hash: hash}
}

// partTable finds parts by hash, with linear probing. Unlike with a map, a hash
// tells which memory its lookup will read, so a [scout] can ask for that early.
type partTable []tablePart

// tablePart fills one cache line.
type tablePart struct {
	hash  common.Hash
	bytes []byte
	used  bool
}

// scramble is secret and odd, so that nobody can choose parts that collide.
var scramble = rand.Uint64() | 1

func newPartTable(hashes []common.Hash, parts [][]byte) partTable {
	t := make(partTable, len(parts)+len(parts)/2+1)
	for i, part := range parts {
		*t.find(&hashes[i]) = tablePart{hashes[i], part, true}
	}
	return t
}

// home returns where the search for a hash begins.
func (t partTable) home(hash *common.Hash) int {
	at, _ := bits.Mul64(binary.LittleEndian.Uint64(hash[:])*scramble, uint64(len(t)))
	return int(at)
}

// find returns the entry of a hash, or else the unused one in which it belongs.
func (t partTable) find(hash *common.Hash) *tablePart { return &t[t.position(hash)] }

func (t partTable) position(hash *common.Hash) int {
	for at := t.home(hash); ; at++ {
		if at == len(t) {
			at = 0
		}
		if p := &t[at]; !p.used || p.hash == *hash {
			return at
		}
	}
}
