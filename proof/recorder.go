package proof

import (
	"maps"
	"slices"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
)

// Recorder is a [Source] that remembers what it passed on from another. It is
// not safe for concurrent use.
type Recorder struct {
	src  Source
	seen index
}

// NewRecorder returns a recorder that has seen nothing of src yet.
func NewRecorder(src Source) *Recorder {
	return &Recorder{src: src, seen: index{
		nodes:   make(map[common.Hash][]byte),
		codes:   make(map[common.Hash][]byte),
		headers: make(map[common.Hash]*types.Header),
	}}
}

// Node implements [Source].
func (r *Recorder) Node(owner common.Hash, path []byte, hash common.Hash) ([]byte, error) {
	return record(r.seen.nodes, hash, func(hash common.Hash) ([]byte, error) {
		return r.src.Node(owner, path, hash)
	})
}

// Code implements [Source].
func (r *Recorder) Code(hash common.Hash) ([]byte, error) {
	return record(r.seen.codes, hash, r.src.Code)
}

// Header implements [Source].
func (r *Recorder) Header(hash common.Hash) (*types.Header, error) {
	return record(r.seen.headers, hash, r.src.Header)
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
		Headers: slices.SortedFunc(maps.Values(r.seen.headers), func(a, b *types.Header) int {
			return b.Number.Cmp(a.Number)
		}),
		Codes: inHashOrder(r.seen.codes),
		Nodes: inHashOrder(r.seen.nodes),
	}
}

func inHashOrder(parts map[common.Hash][]byte) [][]byte {
	ordered := make([][]byte, 0, len(parts))
	for _, hash := range slices.SortedFunc(maps.Keys(parts), common.Hash.Cmp) {
		ordered = append(ordered, parts[hash])
	}
	return ordered
}
