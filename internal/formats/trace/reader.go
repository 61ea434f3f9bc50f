package trace

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/shallownode/shallownode/internal/formats/fileset"
	"github.com/shallownode/shallownode/internal/formats/record"
	"github.com/shallownode/shallownode/internal/formats/schema"
)

// reader turns the records of one file after another into entries. A table's
// rows and a block's transactions have their block's number, and go straight to
// the sorter. Tracers' output and access lists may not, and go by way of parts.
type reader struct {
	trace   *Trace
	columns schema.Columns
	matcher schema.Matcher
	parts   parts
	numbers *numbering
	covered coverage

	file  *inputFile // that is being read
	rows  rows
	named [schema.Roles]bool // the roles whose column in columns some table has
	// uncovered are the blocks that list only their transactions' hashes. Something
	// else must show what they accessed.
	uncovered map[uint64]*inputFile
}

// inputFile is a file with its place in the set.
type inputFile struct {
	*fileset.File
	index uint32
}

func newReader(t *Trace, options fileset.Options) *reader {
	r := &reader{trace: t, columns: options.Columns, matcher: schema.Matcher{Columns: options.Columns}, uncovered: make(map[uint64]*inputFile)}
	r.numbers = newNumbering(options.Numbering)
	r.parts.reader, r.rows.reader = r, r
	r.parts.numberField = options.Columns.Field(schema.Block, record.BlockNumber)
	return r
}

func hasParts(f *fileset.File) bool {
	return f.Content == record.AccessLists || f.Content == record.Prestates || f.Content == record.StateDiffs
}

func (r *reader) read(ctx context.Context, files []*fileset.File) error {
	// An empty list is an empty block only among files that hold a block each.
	r.parts.expected = slices.ContainsFunc(files, hasParts)
	// Parts come first, so that it is known which transactions to look out for.
	for _, partsNow := range []bool{true, false} {
		for i, f := range files {
			if hasParts(f) != partsNow {
				continue
			}
			r.file = &inputFile{f, uint32(i)}
			if err := f.Refuse(r.readFile(ctx)); err != nil {
				return err
			}
		}
	}
	if err := r.placeWaiting(ctx); err != nil {
		return err
	}
	if err := cmp.Or(r.checkCovered(), r.columns.Unmatched(r.named)); err != nil {
		return err
	}
	r.trace.Notes = slices.Concat(r.trace.Notes, r.rows.notes(), r.numbers.notes())
	return r.trace.sorter.finish()
}

func (r *reader) readFile(ctx context.Context) (err error) {
	r.rows.startFile()
	r.parts.startFile()
	if r.file.IsTabular() {
		err = r.file.EachRow(ctx, r.rows.add)
	} else {
		err = r.file.Each(ctx, r.record)
	}
	if err != nil {
		return err
	}
	if err := cmp.Or(r.rows.endFile(), r.parts.endFile()); err != nil {
		return r.file.Locate(ctx, err)
	}
	return nil
}

// record reads a record by what it is, since a file may hold several kinds.
func (r *reader) record(rec *record.Record) error {
	if r.file.Content == record.Rows && rec.RLP == nil { // which most often is all that it holds
		if row := r.matcher.Record(rec); row.IsRead() && !schema.IsOtherEntity(&rec.Object) {
			return r.rows.addJSON(row, &rec.Object)
		}
	}
	switch content := rec.Content(); content {
	case record.Empty, record.AccessLists, record.Prestates, record.StateDiffs:
		return r.parts.add(rec, content)
	case record.Witnesses, record.StatelessInputs, record.Tests:
		return errors.New("a witness, in a file that starts as a trace: keep witnesses in files of their own")
	case record.Blocks:
		if rec.RLP != nil {
			return errors.New("a block in RLP, in a file that starts as a trace: keep it in a file of its own")
		}
		return r.block(&rec.Object)
	}
	if rec.RLP != nil { // for the decoder to say what is wrong with it
		return r.parts.add(rec, record.AccessLists)
	}
	return r.strayRow(rec)
}

// strayRow reads a record that is nothing else as a row.
func (r *reader) strayRow(rec *record.Record) error {
	switch row := r.matcher.Record(rec); {
	case schema.IsOtherEntity(&rec.Object):
		return nil
	case r.file.Content == record.StateDiffs && rec.Has(record.StateDiff):
		return errors.New(`a transaction has no stateDiff: ask the node for ["stateDiff"]`)
	case row.IsRead() && r.file.Content != record.AccessLists:
		return r.rows.addJSON(row, &rec.Object)
	case r.file.Content == record.Rows:
		return r.rows.misfit(row)
	case row.Table != nil && !row.IsRead(): // such as the calls beside a stateDiff
		return nil
	case hasParts(r.file.File): // for its reader to say what is wrong with it
		return r.parts.add(rec, r.file.Content)
	}
	return fmt.Errorf("a record among %s has the unknown fields %.200q", r.file.Content, rec.Names())
}

// add hands an entry of the file to the sorter.
func (r *reader) add(f *inputFile, block uint64, e *entry) error {
	e.file = f.index
	r.covered.addEntry(e)
	return r.trace.sorter.add(block, e)
}

// addStated is add for the file being read, whose data gives the block's number.
func (r *reader) addStated(block uint64, e *entry) error {
	r.numbers.learn(r.file, place{block, e.hash}, e.id)
	return r.add(r.file, block, e)
}
