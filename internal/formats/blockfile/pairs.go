package blockfile

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"maps"
	"slices"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/rlp"

	"github.com/shallownode/shallownode/internal/formats/accesslist"
	"github.com/shallownode/shallownode/internal/formats/blockjson"
	"github.com/shallownode/shallownode/internal/formats/fileset"
	"github.com/shallownode/shallownode/internal/formats/record"
	"github.com/shallownode/shallownode/internal/formats/stream"
	"github.com/shallownode/shallownode/proof"
)

// Pairs is an index of blocks and witnesses. A witness belongs to the children
// of its newest header. Nothing short of execution tells the witnesses of
// siblings apart, so each sibling gets them all, merged. A block that shares a
// container with its witness gets that one alone.
type Pairs struct {
	Notes []string // on the blocks and witnesses that are left out
	Origin

	ctx       context.Context
	blocks    []item                 // by number, then parent, then hash
	contained []item                 // until they join the blocks
	witnesses map[common.Hash][]item // by the hash of the newest header
	spool     stream.Spool
	invalid   int // blocks that tests expect to be rejected
}

// item is where to find a block or a witness again. The first record of a file
// is read from there. Later ones are copied to the spool, because files cannot
// seek.
type item struct {
	file         *fileset.File
	copy         stream.Span
	number       uint64 // of the block, for a witness too
	hash, parent common.Hash
	contained    bool // the block is in a container, with its witness
}

// blockCopy is a block in the spool.
type blockCopy struct {
	Block   *types.Block
	List    []byte
	Witness []byte // of a contained block
}

func decodeCopy(encoded []byte) (*blockCopy, error) {
	copied := new(blockCopy)
	if err := rlp.DecodeBytes(encoded, copied); err != nil {
		return nil, err
	}
	copied.Block = accesslist.Attach(copied.Block, copied.List)
	return copied, nil
}

// OpenPairs indexes a set of kind fileset.Witnessed. A block with no witness is
// an error. The set must stay open, and ctx also governs the reading of pairs.
// The caller must close the Pairs.
func OpenPairs(ctx context.Context, set *fileset.Set) (*Pairs, error) {
	p := &Pairs{ctx: ctx, witnesses: make(map[common.Hash][]item)}
	for _, f := range set.Files {
		if err := f.Refuse(p.index(f)); err != nil {
			return nil, errors.Join(err, p.Close())
		}
	}
	// Of a block's copies the first is kept, so those that bring their witness go first.
	p.blocks = append(p.contained, p.blocks...)
	slices.SortStableFunc(p.blocks, func(a, b item) int {
		return cmp.Or(cmp.Compare(a.number, b.number), a.parent.Cmp(b.parent), a.hash.Cmp(b.hash))
	})
	p.blocks = slices.CompactFunc(p.blocks, func(a, b item) bool { return a.hash == b.hash })
	if err := p.match(); err != nil {
		return nil, errors.Join(err, p.Close())
	}
	return p, nil
}

func (p *Pairs) index(f *fileset.File) error {
	if f.Content == record.Tests {
		return p.indexTests(f)
	}
	var wrapper *record.Wrapper // its last members are known only after its records
	records := 0
	err := f.Each(p.ctx, func(r *record.Record) error {
		records++
		content := r.Content()
		if content == record.StatelessInputs { // which states its own chain
			return p.indexContained(f, r, records == 1)
		}
		wrapper = cmp.Or(r.Wrapper, wrapper)
		switch content {
		case record.Witnesses:
			return p.indexWitness(f, r, records == 1)
		case record.Empty:
			return nil
		}
		return p.indexBlock(f, r, records == 1)
	})
	if err != nil {
		return err
	}
	if err := p.addWrapper(wrapper); err != nil {
		return f.Locate(p.ctx, err)
	}
	return nil
}

func (p *Pairs) indexBlock(f *fileset.File, r *record.Record, first bool) error {
	block, err := decodeBlock(r)
	if err != nil || block.NumberU64() == 0 { // a genesis block is not executed
		return err
	}
	found, err := p.newItem(f, block, nil, first)
	if err == nil {
		p.blocks = append(p.blocks, found)
	}
	return err
}

// newItem counts a block, and copies it unless it is the file's first record. The
// witness is nil unless the block is contained.
func (p *Pairs) newItem(f *fileset.File, block *types.Block, witness *proof.Witness, first bool) (item, error) {
	found := item{file: f, number: block.NumberU64(), hash: block.Hash(), parent: block.ParentHash(), contained: witness != nil}
	if f.Count(found.number, 1); first {
		return found, nil
	}
	copied := blockCopy{Block: block, List: accesslist.Encode(block)}
	if found.contained {
		copied.Witness = witness.Encode()
	}
	encoded, err := rlp.EncodeToBytes(copied)
	if err == nil {
		found.copy, err = p.spool.Add(encoded)
	}
	return found, err
}

func (p *Pairs) indexWitness(f *fileset.File, r *record.Record, first bool) error {
	headers, err := decodeWitnessHeaders(r)
	if err != nil {
		return err
	}
	found := item{file: f, number: headers[0].Number.Uint64() + 1, parent: headers[0].Hash()}
	if !first {
		witness, err := blockjson.DecodeWitnessRecord(r)
		if err != nil {
			return err
		}
		if found.copy, err = p.spool.Add(witness.Encode()); err != nil {
			return err
		}
	}
	f.Count(found.number, 1)
	p.witnesses[found.parent] = append(p.witnesses[found.parent], found)
	return nil
}

// match checks that every block has a witness, and notes what is left over.
func (p *Pairs) match() error {
	spare := maps.Clone(p.witnesses)
	for _, block := range p.blocks {
		delete(spare, block.parent)
	}
	unused := slices.Concat(slices.Collect(maps.Values(spare))...)
	slices.SortFunc(unused, func(a, b item) int {
		return cmp.Or(cmp.Compare(a.number, b.number), cmp.Compare(a.file.Name, b.file.Name))
	})
	if len(unused) > 0 {
		note := fmt.Sprintf("%s: found no block %d for this witness", unused[0].file.Name, unused[0].number)
		if len(unused) > 1 {
			note += fmt.Sprintf(", nor blocks for %d more witnesses", len(unused)-1)
		}
		if p.Notes = append(p.Notes, note); len(p.blocks) == 0 {
			return errors.New(note)
		}
	}
	for _, block := range p.blocks {
		if !block.contained && len(p.witnesses[block.parent]) == 0 {
			return fmt.Errorf("%s: block %d has no witness: none holds the header of its parent %s", block.file.Name, block.number, block.parent)
		}
	}
	if p.invalid > 0 {
		note := fmt.Sprintf("blocks left out because their tests expect them to be invalid: %d", p.invalid)
		if p.Notes = append(p.Notes, note); len(p.blocks) == 0 {
			return errors.New(note)
		}
	}
	return nil
}

// Len returns the number of blocks.
func (p *Pairs) Len() int { return len(p.blocks) }

// All yields the pairs by ascending number, siblings next to each other. It
// loads one at a time, and stops after the first error.
func (p *Pairs) All() iter.Seq2[*blockjson.Pair, error] {
	return func(yield func(*blockjson.Pair, error) bool) {
		for _, block := range p.blocks {
			pair, err := p.load(block)
			if !yield(pair, err) || err != nil {
				return
			}
		}
	}
}

func (p *Pairs) load(at item) (*blockjson.Pair, error) {
	if at.contained {
		return p.loadContained(at)
	}
	block, err := reread(p, at, decodeBlock, func(encoded []byte) (*types.Block, error) {
		copied, err := decodeCopy(encoded)
		if err != nil {
			return nil, err
		}
		return copied.Block, nil
	})
	if err != nil {
		return nil, err
	}
	var witnesses []*proof.Witness
	for _, at := range p.witnesses[at.parent] {
		witness, err := reread(p, at, blockjson.DecodeWitnessRecord, proof.DecodeWitness)
		if err != nil {
			return nil, err
		}
		witnesses = append(witnesses, witness)
	}
	pair, err := blockjson.NewPair(block, merge(witnesses))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", at.file.Name, err)
	}
	return pair, nil
}

// reread decodes an item again, from its file or from its copy.
func reread[T any](p *Pairs, at item, fromRecord func(*record.Record) (*T, error), fromCopy func([]byte) (*T, error)) (decoded *T, err error) {
	if at.copy != (stream.Span{}) {
		encoded, err := p.spool.Get(at.copy)
		if err != nil {
			return nil, err
		}
		return fromCopy(encoded)
	}
	err = at.file.Each(p.ctx, func(r *record.Record) (err error) {
		decoded, err = fromRecord(r)
		return cmp.Or(err, record.ErrStop)
	})
	if err == nil && decoded == nil {
		err = fmt.Errorf("%s: the file changed while it was read", at.file.Name)
	}
	return decoded, err
}

// merge returns a witness with everything that the given ones have, once.
func merge(witnesses []*proof.Witness) *proof.Witness {
	if len(witnesses) == 1 {
		return witnesses[0]
	}
	merged := new(proof.Witness)
	for _, w := range witnesses {
		merged.Headers = append(merged.Headers, w.Headers...)
		merged.Codes = append(merged.Codes, w.Codes...)
		merged.Nodes = append(merged.Nodes, w.Nodes...)
	}
	blockjson.SortHeaders(merged.Headers)
	merged.Headers = slices.CompactFunc(merged.Headers, func(a, b *types.Header) bool { return a.Hash() == b.Hash() })
	merged.Codes, merged.Nodes = distinct(merged.Codes), distinct(merged.Nodes)
	return merged
}

func distinct(items [][]byte) [][]byte {
	slices.SortFunc(items, bytes.Compare)
	return slices.CompactFunc(items, bytes.Equal)
}

// Close removes the temporary file, if there is one.
func (p *Pairs) Close() error { return p.spool.Close() }
