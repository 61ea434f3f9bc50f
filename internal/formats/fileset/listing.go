package fileset

import (
	"context"
	"errors"
	"io"
	"slices"
	"strings"
)

// Listing is what became of one file of a survey.
type Listing struct {
	Name    string `json:"name"`
	Format  string `json:"format,omitempty"`
	Columns string `json:"columns,omitempty"` // those that are read, as --columns gives them
	Rows    int    `json:"rows"`              // or other records: blocks, witnesses, transactions, accounts
	Blocks  int    `json:"blocks"`
	First   uint64 `json:"first_block"`
	Last    uint64 `json:"last_block"`
	// NumberedBy is set if the blocks' numbers are not in the file's data.
	NumberedBy string `json:"numbered_by,omitempty"`
	LeftOut    string `json:"left_out,omitempty"` // why the file is passed over
	Error      string `json:"error,omitempty"`    // why it is refused

	blocks map[uint64]bool
}

// Survey is Gather for a dry run. A file that Gather or a reader would refuse
// is only marked so, and Listings tells what was found once the set is read.
// The set's Kind may be 0.
func (o Options) Survey(ctx context.Context, paths []string, stdin io.Reader) (*Set, error) {
	s := &Set{Options: o, surveying: true, seen: make(map[string]bool)}
	if err := s.gather(ctx, paths, stdin); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

// Listings returns a listing for each file of a survey, in the order of reading.
func (s *Set) Listings() []*Listing { return s.listings }

// newFile starts the file's listing, if this is a survey.
func (s *Set) newFile(name string, named bool) *File {
	f := &File{named: named, columns: s.Columns}
	if f.Name = name; s.surveying {
		f.listing = &Listing{Name: name, blocks: make(map[uint64]bool)}
		s.listings = append(s.listings, f.listing)
	}
	return f
}

// Refuse takes the outcome of reading the file. It returns the error, unless the
// file is of a survey, which lists the error and goes on.
func (f *File) Refuse(err error) error {
	if err == nil || f.listing == nil || errors.Is(err, context.Canceled) {
		return err
	}
	f.listing.Error = strings.TrimPrefix(err.Error(), f.Name+": ")
	return nil
}

// Count tells a survey that the file has so many more rows of a block.
func (f *File) Count(block uint64, rows int) {
	if l := f.listing; l != nil {
		if l.Blocks == 0 {
			l.First = block
		}
		l.blocks[block] = true
		l.Rows, l.Blocks, l.First, l.Last = l.Rows+rows, len(l.blocks), min(l.First, block), max(l.Last, block)
	}
}

// NumberedBy tells a survey where the file's blocks got their numbers.
func (f *File) NumberedBy(source string) {
	if f.listing != nil {
		f.listing.NumberedBy = source
	}
}

// Mapped tells a survey of columns that are read. JSON rows need not all have
// the same.
func (f *File) Mapped(mapping string) {
	if f.listing == nil {
		return
	}
	pairs := strings.FieldsFunc(f.listing.Columns, func(r rune) bool { return r == ',' })
	for pair := range strings.SplitSeq(mapping, ",") {
		if !slices.Contains(pairs, pair) {
			pairs = append(pairs, pair)
		}
	}
	f.listing.Columns = strings.Join(pairs, ",")
}
