package trace

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	input "github.com/shallownode/shallownode/internal/formats/fileset"
)

// Trace is the blocks of a set of files, checked and sorted.
type Trace struct {
	Formats  []string // for people
	Notes    []string // on what was passed over, left out or assumed
	Gaps     string   // a note on the blocks that are missing, if any are
	Len      int      // the number of blocks
	Pending  int      // transactions left out because they are in no block
	HasSlots bool     // some block accessed a slot
	HasCode  bool     // the input shows the accounts' code

	sorter *sorter
}

// OpenPaths gathers the files at the paths, as input.Gather does, and opens them.
func OpenPaths(ctx context.Context, paths []string, stdin io.Reader) (*Trace, error) {
	set, err := input.Gather(ctx, paths, stdin)
	if err != nil {
		return nil, err
	}
	defer set.Close()
	return Open(ctx, set)
}

// Open reads a set of kind input.Trace to its end, so any error in the files
// shows here, and the set may be closed afterwards. The accesses are kept in a
// temporary file. The caller must close the Trace.
func Open(ctx context.Context, set *input.Set) (*Trace, error) {
	return open(ctx, set, runBytes)
}

func open(ctx context.Context, set *input.Set, runBytes int) (*Trace, error) {
	if set.Kind != input.Trace {
		return nil, fmt.Errorf("%s: the input is %s, not a trace of accesses", set.Files[0].Name, set.Kind)
	}
	sorter, err := newSorter(runBytes)
	if err != nil {
		return nil, err
	}
	t := &Trace{Formats: set.Formats(), Notes: slices.Clone(set.Notes), sorter: sorter}
	if err := t.read(ctx, set.Files); err != nil {
		return nil, errors.Join(err, t.Close())
	}
	return t, nil
}

func (t *Trace) read(ctx context.Context, files []*input.File) error {
	r := reader{trace: t, numbers: newNumbering()}
	// An empty list is an empty block only among files that hold a block each.
	byBlock := slices.ContainsFunc(files, func(f *input.File) bool {
		return f.Content == input.AccessLists || f.Content == input.Prestates
	})
	for i, f := range files {
		r.file = uint32(i)
		var err error
		switch f.Content {
		case input.Transactions, input.Blocks:
			err = f.Each(ctx, r.transactionRecord)
		case input.Accesses:
			err = r.readAccesses(ctx, f)
		case input.Prestates:
			err = r.readPrestates(ctx, f)
		case input.AccessLists:
			err = r.readAccessLists(ctx, f)
		default:
			if number, named := numberInName(f.Name); named && byBlock {
				err = r.add(number, &entry{shape: wholeBlock})
			}
		}
		if err != nil {
			return err
		}
	}
	if err := t.sorter.finish(); err != nil {
		return err
	}
	t.Notes = append(t.Notes, r.notes()...)
	if err := t.count(ctx); err != nil || t.Len > 0 {
		return err
	}
	return fmt.Errorf("%s: the input has no rows that belong to a block", files[0].Name)
}

// count sets Len and Gaps.
func (t *Trace) count(ctx context.Context) error {
	var first, last uint64
	err := t.sorter.merge(func(block uint64, _ []byte) bool {
		if t.Len == 0 {
			first = block
		}
		t.Len, last = t.Len+1, block
		return ctx.Err() == nil
	})
	if span := last - first + 1; t.Len > 0 && span != uint64(t.Len) {
		t.Gaps = fmt.Sprintf("The input has %d of the %d blocks from %d to %d. A cache carries on across the gaps.", t.Len, span, first, last)
	}
	return errors.Join(err, ctx.Err())
}

// Blocks returns the trace's blocks. Several goroutines may range over them at
// once, until the Trace is closed.
func (t *Trace) Blocks() Blocks {
	return func(yield func(*Block, error) bool) {
		err := t.sorter.merge(func(number uint64, entries []byte) bool {
			return yield(assemble(number, decodeEntries(entries)), nil)
		})
		if err != nil {
			yield(nil, err)
		}
	}
}

// Close removes the temporary file.
func (t *Trace) Close() error { return t.sorter.file.Close() }

// reader turns the records of one file after another into entries.
type reader struct {
	trace    *Trace
	file     uint32
	numbers  *numbering
	sawDiffs bool
}

func (r *reader) add(block uint64, e *entry) error {
	e.file = r.file
	r.trace.HasSlots = r.trace.HasSlots || slices.ContainsFunc(e.uses, func(use Access) bool { return use.IsSlot })
	r.trace.HasCode = r.trace.HasCode || len(e.codes) > 0
	return r.trace.sorter.add(block, e)
}

func (r *reader) notes() (notes []string) {
	if r.trace.Pending > 0 {
		notes = append(notes, fmt.Sprintf("pending transactions left out: %d", r.trace.Pending))
	}
	if r.sawDiffs {
		notes = append(notes, "prestateTracer's diff mode shows only what changed, so keys that were only read are missing")
	}
	if r.numbers.unnamed != "" {
		notes = append(notes, fmt.Sprintf("%s has no block number in its content or name; such blocks are numbered from 1 as they come", r.numbers.unnamed))
	}
	return notes
}
