package store

import (
	"cmp"
	"maps"
	"slices"

	"github.com/ethereum/go-ethereum/common"
	"github.com/syndtr/goleveldb/leveldb"
	"github.com/syndtr/goleveldb/leveldb/util"

	"github.com/shallownode/shallownode/internal/node/blockid"
)

// MaxSideBytes is how much is kept of the blocks that are off the canonical chain
// and lead to no block that may yet become the head. A producer can make any
// number of those.
const MaxSideBytes = 64 << 20

// sideBlock is what the store knows of a block that is off the canonical chain.
type sideBlock struct {
	Parent common.Hash
	Bytes  uint64
}

func (s *Store) loadSide() {
	s.side = make(map[blockid.Ref]sideBlock)
	for ref := range s.refs(tableSide, util.BytesPrefix(tableSide.key())) {
		s.side[ref], _ = read[sideBlock](s, tableSide.byRef(ref))
	}
}

// markUnlessCanonical, markSide and unmarkSide need s.mu.
func (s *Store) markUnlessCanonical(batch *leveldb.Batch, ref blockid.Ref, block sideBlock) {
	if canonical, _ := s.Canonical(ref.Number); canonical != ref {
		s.markSide(batch, ref, block)
	}
}

func (s *Store) markSide(batch *leveldb.Batch, ref blockid.Ref, block sideBlock) {
	s.side[ref] = block
	put(s, batch, tableSide.byRef(ref), block)
}

func (s *Store) unmarkSide(batch *leveldb.Batch, ref blockid.Ref) {
	if _, marked := s.side[ref]; marked {
		delete(s.side, ref)
		batch.Delete(tableSide.byRef(ref))
	}
}

func (s *Store) measure(ref blockid.Ref) (block sideBlock) {
	if sealed, found := s.Header(ref); found {
		block.Parent = sealed.Header.ParentHash
	}
	file, _ := read[fileSum](s, tableWitnessFile.byRef(ref))
	block.Bytes = file.Bytes
	for _, t := range blockTables {
		block.Bytes += uint64(len(s.get(t.byRef(ref))))
	}
	return block
}

// TrimSide deletes side blocks, the lowest first, until no more than limit bytes
// of them are left. The tips and their ancestors are neither deleted nor counted.
func (s *Store) TrimSide(limit uint64, tips []blockid.Ref) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if totalBytes(s.side) <= limit {
		return nil
	}
	spare := maps.Clone(s.side)
	for _, ref := range tips {
		for block, found := spare[ref]; found; block, found = spare[ref] {
			delete(spare, ref)
			ref = blockid.Ref{Number: ref.Number - 1, Hash: block.Parent}
		}
	}
	lowestFirst := slices.SortedFunc(maps.Keys(spare), func(a, b blockid.Ref) int { return cmp.Compare(a.Number, b.Number) })
	batch, deleted := new(leveldb.Batch), 0
	for left := totalBytes(spare); left > limit; deleted++ {
		left -= spare[lowestFirst[deleted]].Bytes
		s.deleteBlock(batch, lowestFirst[deleted])
	}
	return s.write(batch, false)
}

func totalBytes(blocks map[blockid.Ref]sideBlock) (total uint64) {
	for _, block := range blocks {
		total += block.Bytes
	}
	return total
}
