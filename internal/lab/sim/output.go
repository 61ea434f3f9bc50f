package sim

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"strings"

	"github.com/shallownode/shallownode/internal/report"
)

// Output says where an outcome goes. Empty paths ask for nothing.
type Output struct {
	Stdout io.Writer // gets text unless something else takes its place
	JSON   bool      // in place of text
	CSV    string    // "-" is in place of text
	Report string
}

// Run runs an experiment and writes its outcome. It finds a bad path before the
// work begins, and a run that fails leaves existing files as they were.
func (o Output) Run(ctx context.Context, env Env, experiment Experiment) (Outcome, error) {
	if err := o.check(); err != nil {
		return nil, err
	}
	csvPath := o.CSV
	if o.CSV == "-" {
		csvPath = ""
	}
	csvFile, err := report.CreateCSV(csvPath, experiment.Columns())
	if err != nil {
		return nil, fmt.Errorf("CSV goes to a file, or to - for standard output: %w", err)
	}
	defer csvFile.Discard()
	pageFile, err := report.CreatePage(o.Report)
	if err != nil {
		return nil, err
	}
	defer pageFile.Discard()

	outcome, err := experiment.Run(ctx, env)
	if err != nil {
		return nil, err
	}
	rows := report.Table{Columns: experiment.Columns(), Rows: outcome.Rows()}
	if err := rows.WriteCSV(csvFile); err != nil {
		return nil, err
	}
	if err := csvFile.Commit(); err != nil {
		return nil, err
	}
	page := outcome.Page()
	if err := page.Save(pageFile, env.Origin); err != nil {
		return nil, err
	}
	switch {
	case o.JSON:
		out := json.NewEncoder(o.Stdout)
		out.SetIndent("", "  ")
		return outcome, out.Encode(outcome)
	case o.CSV == "-":
		return outcome, rows.WriteCSV(o.Stdout)
	default:
		return outcome, writeText(o.Stdout, page)
	}
}

func (o Output) check() error {
	switch {
	case o.CSV == "-" && o.JSON:
		return errors.New("--csv - and --json cannot share standard output")
	case o.CSV != "" && filepath.Clean(o.CSV) == filepath.Clean(o.Report):
		return errors.New("--csv and --report cannot share a file")
	}
	return nil
}

// writeText writes all of a page but its charts.
func writeText(w io.Writer, page report.Page) error {
	var text strings.Builder
	paragraph := func(lines ...string) {
		for _, line := range lines {
			fmt.Fprintln(&text, report.Printable(line))
		}
	}
	paragraph(page.Title, page.Subtitle)
	for _, section := range page.Sections {
		if len(page.Sections) > 1 {
			paragraph("", section.Title)
		}
		paragraph(section.Text...)
		for _, table := range section.Tables {
			paragraph("")
			if err := table.WriteText(&text); err != nil {
				return err
			}
		}
	}
	if len(page.Notes) > 0 {
		paragraph("")
		paragraph(page.Notes...)
	}
	_, err := io.WriteString(w, text.String())
	return err
}
