package proof

import (
	"bytes"
	"maps"
	"slices"
	"sync/atomic"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
)

// Recorder is a [Source] that remembers what it passed on from another. Each of
// its methods serves one goroutine at a time, and Witness must run alone.
type Recorder struct {
	src          Source
	nodes, codes map[common.Hash][]byte
	headers      map[common.Hash]*types.Header

	// The nodes of a witness's index are marked where they lie, in place of
	// entering the map. Tries then read them as fast as from the index itself.
	table partTable
	read  marks
}

// marks has a flag for each entry of a table. Nil marks note nothing.
type marks []atomic.Bool

func (m marks) set(at int) {
	if m != nil && !m[at].Load() {
		m[at].Store(true)
	}
}

// NewRecorder returns a recorder that has seen nothing of src yet.
func NewRecorder(src Source) *Recorder {
	r := &Recorder{
		src:     src,
		nodes:   make(map[common.Hash][]byte),
		codes:   make(map[common.Hash][]byte),
		headers: make(map[common.Hash]*types.Header),
	}
	if ix, ok := src.(*index); ok {
		r.table, r.read = ix.nodes, make(marks, len(ix.nodes))
	}
	return r
}

// Node implements [Source].
func (r *Recorder) Node(owner common.Hash, path []byte, hash common.Hash) ([]byte, error) {
	if r.table != nil {
		r.read.set(r.table.position(&hash))
		return r.src.Node(owner, path, hash)
	}
	return record(r.nodes, hash, func(hash common.Hash) ([]byte, error) {
		return r.src.Node(owner, path, hash)
	})
}

// Code implements [Source].
func (r *Recorder) Code(hash common.Hash) ([]byte, error) {
	return record(r.codes, hash, r.src.Code)
}

// Header implements [Source].
func (r *Recorder) Header(hash common.Hash) (*types.Header, error) {
	return record(r.headers, hash, r.src.Header)
}

func record[T any](seen map[common.Hash]T, hash common.Hash, fetch func(common.Hash) (T, error)) (T, error) {
	if part, ok := seen[hash]; ok {
		return part, nil
	}
	part, err := fetch(hash)
	if err == nil {
		seen[hash] = part
	}
	return part, err
}

// Witness returns everything recorded, each part once. Nodes and code are in
// order of hash and headers newest first, so every prover makes the same bytes.
func (r *Recorder) Witness() *Witness {
	return &Witness{
		Headers: slices.SortedFunc(maps.Values(r.headers), func(a, b *types.Header) int {
			return b.Number.Cmp(a.Number)
		}),
		Codes: inHashOrder(listed(r.codes)),
		Nodes: inHashOrder(r.marked(listed(r.nodes))),
	}
}

func listed(parts map[common.Hash][]byte) []*tablePart {
	all, list := make([]tablePart, 0, len(parts)), make([]*tablePart, len(parts))
	for hash, part := range parts {
		all = append(all, tablePart{hash: hash, bytes: part})
		list[len(all)-1] = &all[len(all)-1]
	}
	return list
}

// marked appends the table's parts that were read.
func (r *Recorder) marked(list []*tablePart) []*tablePart {
	list = slices.Grow(list, len(r.table))
	for at := range r.table {
		if r.read[at].Load() && r.table[at].used {
			list = append(list, &r.table[at])
		}
	}
	return list
}

func inHashOrder(parts []*tablePart) [][]byte {
	slices.SortFunc(parts, func(a, b *tablePart) int { return bytes.Compare(a.hash[:], b.hash[:]) })
	ordered := make([][]byte, len(parts))
	for i, part := range parts {
		ordered[i] = part.bytes
	}
	return ordered
}
