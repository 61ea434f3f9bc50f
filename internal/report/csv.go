package report

import (
	"encoding/csv"
	"io"
	"strconv"
	"strings"

	"github.com/shallownode/shallownode/internal/report/atomicfile"
)

// CSV writes rows as they come. A cell that a spreadsheet would run as a
// formula gets an apostrophe in front; numbers are left alone.
type CSV struct {
	out *csv.Writer
}

// CreateCSV prepares to write a CSV file that starts with the given columns. It
// refuses to replace a file that holds anything else: inputs are CSV too, and a
// flag that was taken for a switch must not cost one.
func CreateCSV(path string, columns []string) (*atomicfile.File, error) {
	// A release may add columns at the end, and still replaces its forerunner's files.
	const enough = 8
	return createOver(path, "CSV", strings.Join(columns[:min(len(columns), enough)], ","))
}

// NewCSV starts a file with a row of headings, if any are given.
func NewCSV(w io.Writer, columns ...string) *CSV {
	c := &CSV{out: csv.NewWriter(w)}
	if len(columns) > 0 {
		c.Add(columns...)
	}
	return c
}

// Add writes a row. Flush reports any failure.
func (c *CSV) Add(cells ...string) {
	row := make([]string, len(cells))
	for i, cell := range cells {
		if isFormula(cell) {
			cell = "'" + cell
		}
		row[i] = cell
	}
	_ = c.out.Write(row) // the writer's error is sticky
}

// Flush writes what is buffered, and returns the first error of any write.
func (c *CSV) Flush() error {
	c.out.Flush()
	return c.out.Error()
}

// Float formats v for a CSV cell, to nine significant digits. A value that is
// not finite gives an empty cell.
func Float(v float64) string {
	if !finite(v) {
		return ""
	}
	return strconv.FormatFloat(v, 'g', 9, 64)
}

func isFormula(cell string) bool {
	cell = strings.TrimLeft(cell, " \n")
	if cell == "" || cell == Missing || !strings.ContainsRune("=+-@\t\r", rune(cell[0])) {
		return false
	}
	v, err := strconv.ParseFloat(cell, 64)
	return err != nil || !finite(v)
}
