package report

import (
	"io"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/rivo/uniseg"
)

// Table is rows of formatted cells. Columns of figures are aligned to the
// right, all others to the left.
type Table struct {
	Title   string
	Columns []string // the headings; nil for a table without them
	Rows    [][]string
}

// Add appends a row, which may be shorter than the others.
func (t *Table) Add(cells ...string) {
	t.Rows = append(t.Rows, cells)
}

// WriteText writes the table for a terminal.
func (t Table) WriteText(w io.Writer) error {
	rows := t.Rows
	if t.Columns != nil {
		rows = slices.Concat([][]string{t.Columns}, rows)
	}
	figures := t.figureColumns()
	widths := make([]int, len(figures))
	for _, row := range rows {
		for i, cell := range row {
			widths[i] = max(widths[i], uniseg.StringWidth(Printable(cell)))
		}
	}
	var text strings.Builder
	if t.Title != "" {
		text.WriteString(Printable(t.Title) + "\n")
	}
	for _, row := range rows {
		cells := make([]string, len(row))
		for i, cell := range row {
			cell = Printable(cell)
			padding := strings.Repeat(" ", widths[i]-uniseg.StringWidth(cell))
			if figures[i] {
				cells[i] = padding + cell
			} else {
				cells[i] = cell + padding
			}
		}
		text.WriteString(strings.TrimRight(strings.Join(cells, "  "), " ") + "\n")
	}
	_, err := io.WriteString(w, text.String())
	return err
}

// WriteCSV writes the headings and rows as CSV.
func (t Table) WriteCSV(w io.Writer) error {
	out := NewCSV(w, t.Columns...)
	for _, row := range t.Rows {
		out.Add(row...)
	}
	return out.Flush()
}

// numeric matches a number with an optional unit, and no hexadecimal value.
var numeric = regexp.MustCompile(`^[-+]?\d[\d,.]*( ?[%×]| ?[\pL/]+)?$`)

// figureColumns tells for each column whether all its cells are figures.
func (t Table) figureColumns() []bool {
	count := len(t.Columns)
	for _, row := range t.Rows {
		count = max(count, len(row))
	}
	figures := slices.Repeat([]bool{true}, count)
	for _, row := range t.Rows {
		for i, cell := range row {
			if cell != "" && cell != Missing && !numeric.MatchString(cell) {
				figures[i] = false
			}
		}
	}
	return figures
}

// Printable replaces the control characters in s, so that text from a user's
// files cannot drive the terminal.
func Printable(s string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsControl(r) {
			return unicode.ReplacementChar
		}
		return r
	}, s)
}
