package report

import (
	_ "embed" // for the template
	"html/template"
	"io"
	"path/filepath"
	"strings"

	"github.com/shallownode/shallownode/internal/report/atomicfile"
)

// Page is an HTML report. It holds no script and loads nothing, and all its
// text is escaped.
type Page struct {
	Title     string
	Subtitle  string
	Headlines []Headline
	Notes     []string // what a reader must know before trusting the figures
	Sections  []Section
}

// Headline is a figure shown large at the top of a page.
type Headline struct {
	Label, Value string
	Detail       string // optional
}

// Section is a heading followed by paragraphs, charts and tables.
type Section struct {
	Title  string
	Text   []string
	Charts []Chart
	Tables []Table
}

//go:embed page.html
var pageHTML string

var pageTemplate = template.Must(template.New("page").Funcs(template.FuncMap{
	"draw":    Chart.draw,
	"figures": Table.figureColumns,
	// The charting library escapes the text that it draws.
	"svg": func(c drawnChart) template.HTML { return template.HTML(c.svg) },
}).Parse(pageHTML))

// WriteHTML writes the page.
func (p Page) WriteHTML(w io.Writer) error {
	return pageTemplate.Execute(w, struct {
		Page
		Colors lineColors
	}{p, lineColors{}})
}

// CreatePage prepares to write a page. Like CreateCSV it spares an input that was
// taken for the output, but it replaces any file whose name says HTML.
func CreatePage(path string) (*atomicfile.File, error) {
	if ext := strings.ToLower(filepath.Ext(path)); ext == ".html" || ext == ".htm" {
		return atomicfile.Create(path)
	}
	return createOver(path, "a page", "<!doctype html>")
}

// Save writes the page to f and commits it. With a nil File it does nothing.
func (p Page) Save(f *atomicfile.File) error {
	if f == nil {
		return nil
	}
	if err := p.WriteHTML(f); err != nil {
		return err
	}
	return f.Commit()
}
