package trace

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/shallownode/shallownode/internal/formats/fileset"
)

// Trace is the blocks of a set of files, checked and sorted.
type Trace struct {
	Formats  []string // for people
	Notes    []string // on what was passed over, left out or assumed
	Lacks    []string // notes on the blocks and the kinds of access that the input does not show
	Len      int      // the number of blocks
	Pending  int      // transactions left out because they are in no block
	HasSlots bool     // some block accessed a slot
	HasCode  bool     // the input shows the accounts' code

	sorter   *sorter
	branches branches
	shelf    codeShelf
	indices  indices
}

// OpenPaths gathers the files at the paths, as fileset.Gather does, and opens them.
func OpenPaths(ctx context.Context, paths []string, stdin io.Reader) (*Trace, error) {
	set, err := fileset.Gather(ctx, paths, stdin)
	if err != nil {
		return nil, err
	}
	defer set.Close()
	return Open(ctx, set)
}

// Open reads a set of kind fileset.Trace to its end, so any error in the files
// shows here, and the set may be closed afterwards. The accesses are kept in a
// temporary file. The caller must close the Trace.
func Open(ctx context.Context, set *fileset.Set) (*Trace, error) {
	return open(ctx, set, runBytes)
}

func open(ctx context.Context, set *fileset.Set, runBytes int) (*Trace, error) {
	if set.Kind != fileset.Trace {
		return nil, fmt.Errorf("%s: the input is %s, not a trace of accesses", set.Files[0].Name, set.Kind)
	}
	sorter, err := newSorter(runBytes)
	if err != nil {
		return nil, err
	}
	t := &Trace{Formats: set.Formats(), Notes: slices.Clone(set.Notes), sorter: sorter}
	t.indices.counted = make([]bool, len(set.Files))
	r := newReader(t, set.Options)
	err = errors.Join(r.read(ctx, set.Files), r.parts.spool.Close())
	if err == nil {
		err = t.check(ctx, set.Files, &r.covered)
	}
	if err == nil && t.Len == 0 {
		err = fmt.Errorf("%s: the input has no rows that belong to a block", set.Files[0].Name)
	}
	if err != nil {
		return nil, errors.Join(err, t.Close())
	}
	return t, nil
}

// check goes over the sorted blocks once. It settles forks, and sets what is
// known only of the whole.
func (t *Trace) check(ctx context.Context, files []*fileset.File, covered *coverage) error {
	var (
		first, last uint64
		heads       []entry
		failure     error
	)
	t.branches.files = files
	err := t.sorter.merge(func(block uint64, entries []byte) bool {
		if t.Len == 0 {
			first = block
		}
		t.Len, last, heads = t.Len+1, block, t.indices.drop(appendHeads(heads[:0], entries))
		covered.addBlock(heads)
		failure = cmp.Or(t.branches.add(block, heads), ctx.Err())
		return failure == nil
	})
	if err := cmp.Or(err, failure, t.branches.unsettled()); err != nil {
		return err
	}
	t.HasSlots, t.HasCode, t.Lacks = covered.slots, covered.code, covered.lacks(t.Len)
	if span := last - first + 1; t.Len > 0 && span != uint64(t.Len) {
		t.Lacks = append(t.Lacks, fmt.Sprintf("The input has %d of the %d blocks from %d to %d. A cache carries on across the gaps.", t.Len, span, first, last))
	}
	t.Notes = append(t.Notes, t.branches.notes()...)
	return nil
}

// Blocks returns the trace's blocks. Several goroutines may range over them at
// once, until the Trace is closed.
func (t *Trace) Blocks() Blocks {
	return func(yield func(*Block, error) bool) {
		err := t.sorter.merge(func(number uint64, entries []byte) bool {
			block := assemble(number, t.branches.prune(number, t.indices.drop(decodeEntries(entries))))
			if err := t.shelf.fill(block.Codes); err != nil {
				yield(nil, err)
				return false
			}
			return yield(block, nil)
		})
		if err != nil {
			yield(nil, err)
		}
	}
}

// Close removes the temporary files.
func (t *Trace) Close() error { return errors.Join(t.sorter.file.Close(), t.shelf.spool.Close()) }
