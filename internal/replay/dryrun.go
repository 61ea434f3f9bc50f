package replay

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/ethereum/go-ethereum/core"

	"github.com/shallownode/shallownode/internal/formats/fileset"
	"github.com/shallownode/shallownode/internal/formats/trace"
	"github.com/shallownode/shallownode/internal/report"
)

// DryRun is how files would be read, with nothing replayed.
type DryRun struct {
	ReadAs string             `json:"read_as"`
	Blocks int                `json:"blocks"`
	Files  []*fileset.Listing `json:"files"`
	Notes  []string           `json:"notes"`
}

// Survey reads the files to their ends, as Run.Files would. It returns an error
// if that would refuse them, and the DryRun too unless a path cannot be listed.
func Survey(ctx context.Context, options fileset.Options, paths []string, stdin io.Reader, genesis *core.Genesis) (*DryRun, error) {
	set, err := options.Survey(ctx, paths, stdin)
	if err != nil {
		return nil, err
	}
	defer set.Close()
	d := &DryRun{ReadAs: set.Kind.String(), Files: append([]*fileset.Listing{}, set.Listings()...), Notes: []string{}}
	switch set.Kind {
	case fileset.Trace:
		err = d.readTrace(ctx, set)
	case fileset.Chain, fileset.Witnessed:
		err = d.readBlocks(ctx, set, genesis)
	default:
		err = errors.New("found no blocks, witnesses or traces")
	}
	if ctx.Err() != nil {
		return nil, ctx.Err()
	}
	// A refused file comes first: it may be the cause of the set's error.
	if i := slices.IndexFunc(d.Files, func(f *fileset.Listing) bool { return f.Error != "" }); i >= 0 {
		err = fmt.Errorf("%s: %s", d.Files[i].Name, d.Files[i].Error)
	}
	return d, err
}

func (d *DryRun) readTrace(ctx context.Context, set *fileset.Set) error {
	t, err := trace.Open(ctx, set)
	if err != nil {
		return err
	}
	d.Blocks, d.Notes = t.Len, append(d.Notes, slices.Concat(t.Notes, t.Lacks)...)
	return t.Close()
}

func (d *DryRun) readBlocks(ctx context.Context, set *fileset.Set, genesis *core.Genesis) error {
	blocks, err := OpenBlocks(ctx, set, genesis)
	if err != nil {
		return err
	}
	defer blocks.Close()
	d.Blocks, d.Notes = blocks.Len(), append(d.Notes, blocks.Notes...)
	if blocks.pairs != nil {
		return blocks.walkPairs(ctx, func(Step) bool { return true })
	}
	for _, err := range blocks.chain.Blocks() {
		if err != nil {
			return err
		}
		d.Blocks++
	}
	return nil
}

// WriteText writes a line for each file, and then what they amount to.
func (d *DryRun) WriteText(w io.Writer) error {
	table := report.Table{Columns: []string{"File", "Format", "Rows", "Blocks", "Range", "Read as"}}
	for _, f := range d.Files {
		var rows, blocks, span string
		if f.Blocks > 0 {
			rows, blocks, span = report.Count(f.Rows), report.Count(f.Blocks), fmt.Sprintf("%d-%d", f.First, f.Last)
		}
		table.Add(f.Name, f.Format, rows, blocks, span, readAs(f))
	}
	if err := table.WriteText(w); err != nil || d.Blocks == 0 {
		return err
	}
	var text strings.Builder
	fmt.Fprintf(&text, "\nThe input is %s: %s.\n", d.ReadAs, report.CountOf(d.Blocks, "block"))
	for _, note := range d.Notes {
		fmt.Fprintln(&text, report.Printable(note))
	}
	_, err := io.WriteString(w, text.String())
	return err
}

func readAs(f *fileset.Listing) string {
	switch {
	case f.Error != "":
		return "refused: " + f.Error
	case f.LeftOut != "":
		return "left out: " + f.LeftOut
	case f.NumberedBy != "":
		return strings.TrimSpace(f.Columns + " numbered by " + f.NumberedBy)
	}
	return f.Columns
}
