package report

import (
	"bytes"
	"cmp"
	_ "embed" // for the template
	"encoding/base64"
	"fmt"
	"html/template"
	"io"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/shallownode/shallownode/internal/report/atomicfile"
)

// Page is an HTML report. It holds no script and loads nothing, and all its
// text is escaped.
type Page struct {
	Title    string
	Subtitle string
	// Inputs and Blocks say what was measured, and Origin by what.
	Inputs, Blocks string
	Origin         Origin
	Headlines      []Headline
	Notes          []string // what a reader must know before trusting the figures
	// Caveats are short phrases, such as "stand-in state", that must stay with a
	// chart when it leaves the page. They are in every picture, and in its CSV.
	Caveats  []string
	Sections []Section
}

// Headline is a figure shown large at the top of a page.
type Headline struct {
	Label, Value string
	Detail       string // optional
}

// Section is a heading followed by paragraphs, charts and tables.
type Section struct {
	Title   string
	Text    []string
	Caveats []string // for its charts alone, after those of the page
	Charts  []Chart
	Tables  []Table
}

//go:embed page.html
var pageHTML string

var pageTemplate = template.Must(template.New("page").Funcs(template.FuncMap{"figures": Table.figureColumns}).Parse(pageHTML))

// WriteHTML writes the page.
func (p Page) WriteHTML(w io.Writer) error {
	var charts []Chart
	for _, section := range p.Sections {
		charts = append(charts, section.Charts...)
	}
	return pageTemplate.Execute(w, &pageView{Page: p, styles: chooseStyles(charts)})
}

// pageView is a page as its template sees it.
type pageView struct {
	Page
	styles styles
	charts int // drawn so far
}

// Facts are the names and values that say where the page is from.
func (v *pageView) Facts() [][2]string {
	return [][2]string{
		{"Command", v.Origin.commandLine()}, {"Inputs", v.Inputs}, {"Blocks", cmp.Or(v.Blocks, "none")}, {"Version", v.Origin.Version},
	}
}

// chartView is a chart with its downloads, which are part of the page.
type chartView struct {
	Title, FileName  string
	SVG              template.HTML // empty if there was nothing to draw
	SVGLink, CSVLink template.URL
}

var notInFileName = regexp.MustCompile(`[^a-z0-9]+`)

// Draw draws the page's next chart, which is one of the section's.
func (v *pageView) Draw(section Section, chart Chart) (chartView, error) {
	f, err := chart.layOut(v.styles)
	if err != nil || f.plot == nil {
		return chartView{Title: f.title}, err
	}
	caveats := slices.DeleteFunc(slices.Concat(v.Caveats, section.Caveats), func(phrase string) bool { return phrase == "" })
	f.caveats = Printable(strings.Join(caveats, "; "))
	var description []string
	for _, fact := range v.Facts() {
		description = append(description, fact[0]+": "+fact[1])
	}
	svg, err := f.svg(strings.Join(description, "; "))
	if err != nil {
		return chartView{}, err
	}
	var rows bytes.Buffer
	v.charts++
	// CSV has no comments that all readers skip. So these are columns, at the end,
	// and only the first row fills them, as a command can name thousands of files.
	f.data.Columns = append(f.data.Columns, "command", "caveats")
	cells := []string{Printable(v.Origin.commandLine()), f.caveats}
	for i, row := range f.data.Rows {
		f.data.Rows[i], cells = append(row, cells...), []string{"", ""}
	}
	err = f.data.WriteCSV(&rows)
	return chartView{
		FileName: strings.Trim(notInFileName.ReplaceAllString(fmt.Sprintf("%d %.60s", v.charts, strings.ToLower(f.title)), "-"), "-"),
		SVG:      template.HTML(svg), // all its text is escaped
		SVGLink:  dataLink("image/svg+xml", svg), CSVLink: dataLink("text/csv", rows.Bytes()),
	}, err
}

func dataLink(mediaType string, content []byte) template.URL {
	return template.URL("data:" + mediaType + ";base64," + base64.StdEncoding.EncodeToString(content))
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
func (p Page) Save(f *atomicfile.File, origin Origin) error {
	if f == nil {
		return nil
	}
	p.Origin = origin
	if err := p.WriteHTML(f); err != nil {
		return err
	}
	return f.Commit()
}
