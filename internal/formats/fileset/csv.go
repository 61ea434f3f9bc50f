package input

import (
	"bufio"
	"bytes"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
)

// maxTitleLines is how many lines may stand above a table's header.
const maxTitleLines = 20

// csvHeader says where a table starts, and how its cells are separated.
type csvHeader struct {
	offset    int64
	separator rune
}

// sniffCSV looks for the header of a known table at the start of a text.
func sniffCSV(head []byte) (csvHeader, Content) {
	var offset int64
	lines := 0
	for line := range bytes.Lines(head) {
		for _, separator := range ",;\t|" {
			names, err := newCSVReader(bytes.NewReader(line), separator).Read()
			if err != nil {
				continue
			}
			row, _ := project(names)
			if content := (&Record{Object: row}).Content(); content == Transactions || content == Accesses {
				return csvHeader{offset, separator}, content
			}
		}
		offset += int64(len(line))
		if lines++; lines > maxTitleLines {
			break
		}
	}
	return csvHeader{}, Unrelated
}

func newCSVReader(text io.Reader, separator rune) *csv.Reader {
	r := csv.NewReader(bufio.NewReader(text))
	r.Comma, r.TrimLeadingSpace = separator, separator != '\t'
	r.FieldsPerRecord, r.ReuseRecord = -1, true
	return r
}

func eachCSV(text io.Reader, header csvHeader, visit func(*Record) error) error {
	if _, err := io.CopyN(io.Discard, text, header.offset); err != nil {
		return err
	}
	limiter := &recordLimiter{r: text, limit: MaxRecord, count: header.offset}
	rows := newCSVReader(limiter, header.separator)
	var table csvTable
	for {
		limiter.start = header.offset + rows.InputOffset()
		cells, err := rows.Read()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if parse, ok := errors.AsType[*csv.ParseError](err); ok {
			return at(limiter.start, fmt.Errorf("torn or malformed row: %w", parse.Err))
		}
		if err == nil {
			err = table.row(cells, visit)
		}
		if err != nil {
			// The row's last byte: blank lines may stand before its first.
			return at(header.offset+rows.InputOffset()-1, err)
		}
	}
}

// csvTable turns rows into records by the latest header. Files that were
// joined have more than one.
type csvTable struct {
	record Record
	places []int // of the record's members among a row's cells
	width  int
	buffer []byte
}

func (t *csvTable) row(cells []string, visit func(*Record) error) error {
	if !slices.ContainsFunc(cells, notBlank) {
		return nil
	}
	if t.places == nil || t.isHeader(cells) {
		t.record.Object, t.places = project(cells)
		for t.width = len(cells); !notBlank(cells[t.width-1]); {
			t.width--
		}
		return nil
	}
	// Etherscan ends rows with a separator, so blank cells may be left over.
	if len(cells) < t.width || slices.ContainsFunc(cells[t.width:], notBlank) {
		return fmt.Errorf("torn row: it has %d fields, and the header has %d", len(cells), t.width)
	}
	t.buffer = t.buffer[:0]
	for i, place := range t.places {
		start := len(t.buffer)
		t.buffer = append(t.buffer, cells[place]...)
		t.record.Members[i].Value = cell(t.buffer[start:])
	}
	return visit(&t.record)
}

func (t *csvTable) isHeader(cells []string) bool {
	if slices.ContainsFunc(cells, func(cell string) bool { return strings.HasPrefix(cell, "0x") }) {
		return false
	}
	row, _ := project(cells)
	return (&Record{Object: row}).Content() == t.record.Content()
}

func notBlank(cell string) bool { return strings.TrimSpace(cell) != "" }
