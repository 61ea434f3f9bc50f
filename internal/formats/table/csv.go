// Package table reads the rows of CSV and Parquet files by the roles that
// package schema gives their columns.
package table

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strconv"

	"github.com/shallownode/shallownode/internal/formats/record"
	"github.com/shallownode/shallownode/internal/formats/schema"
	"github.com/shallownode/shallownode/internal/formats/stream"
)

// maxTitleLines is how many lines may stand above a table's header.
const maxTitleLines = 20

// CSVHeader says where a table starts, and how its cells are separated.
type CSVHeader struct {
	Offset    int64
	Separator rune
	// Absent is set if the table starts with a row. Its columns are then named
	// 1, 2, 3 and so on.
	Absent bool
}

// markdownRule is the line below the header of a table in a README.
var markdownRule = regexp.MustCompile(`^[ :-]*\|[ |:-]*-[ |:-]*(\n|$)`)

// Start is the start of a table in a text.
type Start struct {
	CSVHeader
	Layout *schema.Layout
	First  []record.Value // the first row, of a table that is not known
}

// SniffCSV looks for a table at the start of a text: a header that is known, or
// else a row with an address, or else a row with a number in a column of blocks.
// It returns nil if there is none of these.
func SniffCSV(head []byte, columns schema.Columns) *Start {
	var (
		found    *Start // the best so far, of a table that is not read
		numbered *Start // the first that has blocks, but no address
		above    []string
		offset   int
		lines    int
	)
	for line := range bytes.Lines(head) {
		var widest []string
		isFirst, below := len(bytes.TrimSpace(head[:offset])) == 0, head[offset+len(line):]
		if lines++; lines > maxTitleLines+1 || !isFirst && bytes.HasPrefix(line, []byte("```")) { // an example in prose
			break
		}
		for _, separator := range separators(line) {
			names, err := newCSVReader(bytes.NewReader(line), separator).Read()
			if err != nil || len(names) < 2 || markdownRule.Match(below) {
				continue
			}
			if len(names) > len(widest) {
				widest = names
			}
			header, cells := CSVHeader{Offset: int64(offset), Separator: separator}, cellsOf(names)
			layout := columns.Match(names)
			switch hasAddress := slices.ContainsFunc(cells, isAddress); {
			case layout.IsRead() && (isFirst || startsRows(below)):
				if found != nil && found.Absent && len(found.First) == len(cells) {
					return found // its rows would be lost above this header
				}
				return &Start{CSVHeader: header, Layout: layout}
			case hasAddress && (isFirst || columns.ByPosition()) && found == nil:
				header.Absent = true
				found = &Start{header, columns.Match(positions(len(cells))), cells}
			case hasAddress && found == nil && len(above) >= max(len(cells)-1, 2): // R has no name for its rows' names
				found = &Start{header, columns.Match(above), cells}
			case layout.Table != nil && !layout.IsRead() && found == nil:
				found = &Start{CSVHeader: header, Layout: layout}
			case numbered == nil && len(above) == len(cells):
				if layout := columns.Match(above); layout.Table == nil && hasBlock(layout, cells) {
					numbered = &Start{header, layout, cells}
				}
			}
		}
		if offset += len(line); slices.ContainsFunc(widest, record.NotBlank) {
			above = widest
		}
	}
	return cmp.Or(found, numbered)
}

func hasBlock(layout *schema.Layout, row []record.Value) bool {
	if !layout.Has(schema.Block) {
		return false
	}
	_, err := row[layout.Places[schema.Block]].Number()
	return err == nil
}

// startsRows tells a header below a title from a line of prose that lists columns.
func startsRows(below []byte) bool {
	return len(bytes.TrimSpace(below)) == 0 || schema.HasAddress([]record.Value{record.Cell(below)})
}

// separators returns those that the line has, the most frequent first.
func separators(line []byte) []rune {
	count := func(separator rune) int { return bytes.Count(line, []byte{byte(separator)}) }
	found := slices.DeleteFunc([]rune(",;\t|"), func(separator rune) bool { return count(separator) == 0 })
	slices.SortStableFunc(found, func(a, b rune) int { return count(b) - count(a) })
	return found
}

func cellsOf(texts []string) (cells []record.Value) {
	for _, text := range texts {
		cells = append(cells, record.Cell([]byte(text)))
	}
	return cells
}

func isAddress(cell record.Value) bool {
	_, err := cell.Address()
	return err == nil
}

func positions(count int) (names []string) {
	for i := range count {
		names = append(names, strconv.Itoa(i+1))
	}
	return names
}

func newCSVReader(text io.Reader, separator rune) *csv.Reader {
	r := csv.NewReader(bufio.NewReader(text))
	r.Comma, r.TrimLeadingSpace = separator, separator != '\t'
	r.FieldsPerRecord, r.ReuseRecord = -1, true
	return r
}

// EachCSV visits the rows below the header.
func EachCSV(text io.Reader, header CSVHeader, columns schema.Columns, visit func(*schema.Row) error) error {
	if _, err := io.CopyN(io.Discard, text, header.Offset); err != nil {
		return err
	}
	limiter := &stream.Limiter{R: text, Limit: stream.MaxRecord, Count: header.Offset}
	rows := newCSVReader(limiter, header.Separator)
	table := csvTable{columns: columns, headless: header.Absent}
	for {
		limiter.Start = header.Offset + rows.InputOffset()
		cells, err := rows.Read()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if parse, ok := errors.AsType[*csv.ParseError](err); ok {
			return stream.At(limiter.Start, fmt.Errorf("torn or malformed row: %w", parse.Err))
		}
		if err == nil {
			err = table.row(cells, visit)
		}
		if err != nil {
			// The row's last byte: blank lines may stand before its first.
			return stream.At(header.Offset+rows.InputOffset()-1, err)
		}
	}
}

// csvTable reads rows by the latest header. Files that were joined have more
// than one.
type csvTable struct {
	columns  schema.Columns
	headless bool
	current  schema.Row
	width    int
	buffer   []byte
}

func (t *csvTable) row(cells []string, visit func(*schema.Row) error) error {
	switch {
	case !slices.ContainsFunc(cells, record.NotBlank):
		return nil
	case t.current.Layout == nil && t.headless:
		if err := t.header(t.columns.Match(positions(len(cells)))); err != nil {
			return err
		}
	case t.current.Layout == nil:
		return t.header(t.columns.Match(cells))
	case !slices.ContainsFunc(cells, startsWithDigit):
		if layout := t.columns.Match(cells); layout.Table != nil {
			return t.header(layout)
		}
	}
	// Etherscan ends rows with a separator, so blank cells may be left over.
	if len(cells) < t.width || slices.ContainsFunc(cells[t.width:], record.NotBlank) {
		return fmt.Errorf("torn row: it has %d fields, and the header has %d", len(cells), t.width)
	}
	t.buffer = t.buffer[:0]
	for role, place := range t.current.Places {
		if place >= 0 {
			start := len(t.buffer)
			t.buffer = append(t.buffer, cells[place]...)
			t.current.Cells[role] = record.Cell(t.buffer[start:])
		}
	}
	return visit(&t.current)
}

func (t *csvTable) header(layout *schema.Layout) error {
	switch {
	case layout.Table == nil:
		return errors.New(layout.Unmapped())
	case !layout.IsRead():
		return fmt.Errorf("a table of %s starts here, which is not read: keep it in a file of its own", layout.Table.Name)
	}
	t.current, t.width = schema.Row{Layout: layout}, layout.Width()
	return layout.CheckHeader()
}

func startsWithDigit(cell string) bool { return cell != "" && '0' <= cell[0] && cell[0] <= '9' }
