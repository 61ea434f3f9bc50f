// Package batch runs the experiments that a YAML file lists, and saves each
// one's effective settings with its results.
package batch

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/shallownode/shallownode/internal/lab/sim"
	"github.com/shallownode/shallownode/internal/report"
	"github.com/shallownode/shallownode/internal/report/atomicfile"
)

// Batch is a list of experiments, and a sim.Experiment itself.
type Batch struct {
	File string `json:"file"`
	// Out is the folder that gets NAME.json, NAME.csv and NAME.html of each.
	Out string `json:"out"`

	experiments []experiment
}

type experiment struct {
	name, kind string
	sim.Experiment
}

// Options implements sim.Experiment.
func (b *Batch) Options() []sim.Option {
	return []sim.Option{
		sim.One("out", &b.Out, sim.Text, "save each experiment's settings and results in `DIR`").Or("NAME-results, for NAME.yaml"),
	}
}

// Columns implements sim.Experiment. It joins those of the experiments.
func (b *Batch) Columns() []string {
	columns := []string{"experiment"}
	for _, e := range b.experiments {
		for _, column := range e.Columns() {
			if !slices.Contains(columns, column) {
				columns = append(columns, column)
			}
		}
	}
	return columns
}

// Run implements sim.Experiment. It saves each experiment as it ends, and stops
// at the first that fails.
func (b *Batch) Run(ctx context.Context, env sim.Env) (sim.Outcome, error) {
	if err := os.MkdirAll(b.Out, 0o777); err != nil {
		return nil, err
	}
	outcome := &Outcome{Settings: b}
	for _, e := range b.experiments {
		found, err := e.save(ctx, env, filepath.Join(b.Out, e.name))
		if err != nil {
			return nil, fmt.Errorf("%s: experiment %s: %w", b.File, e.name, err)
		}
		outcome.Results = append(outcome.Results, Result{e, found})
	}
	return outcome, nil
}

func (e experiment) save(ctx context.Context, env sim.Env, stem string) (sim.Outcome, error) {
	file, err := atomicfile.Create(stem + ".json")
	if err != nil {
		return nil, err
	}
	defer file.Discard()
	outcome, err := sim.Output{Stdout: file, JSON: true, CSV: stem + ".csv", Report: stem + ".html"}.Run(ctx, env, e)
	if err != nil {
		return nil, err
	}
	return outcome, file.Commit()
}

// Outcome implements sim.Outcome.
type Outcome struct {
	Settings *Batch   `json:"settings"`
	Results  []Result `json:"results"`
}

// Result is one experiment's outcome.
type Result struct {
	experiment experiment
	outcome    sim.Outcome
}

// MarshalJSON puts "name" and "sim" before the fields of the outcome.
func (r Result) MarshalJSON() ([]byte, error) {
	head, err := json.Marshal(map[string]string{"name": r.experiment.name, "sim": r.experiment.kind})
	if err != nil {
		return nil, err
	}
	body, err := json.Marshal(r.outcome)
	if err != nil {
		return nil, err
	}
	return slices.Concat(head[:len(head)-1], []byte(","), body[1:]), nil
}

// Rows implements sim.Outcome.
func (o *Outcome) Rows() (rows [][]string) {
	columns := o.Settings.Columns()
	for _, r := range o.Results {
		own := r.experiment.Columns()
		for _, cells := range r.outcome.Rows() {
			row := make([]string, len(columns))
			row[0] = r.experiment.name
			for i, cell := range cells {
				row[slices.Index(columns, own[i])] = cell
			}
			rows = append(rows, row)
		}
	}
	return rows
}

// Page implements sim.Outcome. It has a section for each experiment. Notes
// that all of them share stand once.
func (o *Outcome) Page() report.Page {
	page := report.Page{Title: "Batch " + filepath.Base(o.Settings.File), Subtitle: "Settings and results are saved in " + o.Settings.Out}
	count := make(map[string]int)
	pages := make([]report.Page, len(o.Results))
	for i, r := range o.Results {
		pages[i] = r.outcome.Page()
		for _, note := range pages[i].Notes {
			if count[note]++; count[note] == len(pages) {
				page.Notes = append(page.Notes, note)
			}
		}
	}
	page.Inputs = each(o.Results, pages, func(p report.Page) string { return p.Inputs })
	page.Blocks = each(o.Results, pages, func(p report.Page) string { return cmp.Or(p.Blocks, "none") })
	for i, part := range pages {
		own := slices.DeleteFunc(part.Notes, func(note string) bool { return slices.Contains(page.Notes, note) })
		section := report.Section{Title: o.Results[i].experiment.name, Text: append([]string{part.Subtitle}, own...), Caveats: part.Caveats}
		for _, s := range part.Sections {
			section.Charts, section.Tables = append(section.Charts, s.Charts...), append(section.Tables, s.Tables...)
		}
		page.Sections = append(page.Sections, section)
	}
	return page
}

// each gives a fact of the experiments' pages: once if they agree, or else for each.
func each(results []Result, pages []report.Page, fact func(report.Page) string) string {
	var facts, named []string
	for i, page := range pages {
		facts, named = append(facts, fact(page)), append(named, results[i].experiment.name+": "+fact(page))
	}
	if facts = slices.Compact(facts); len(facts) == 1 {
		return facts[0]
	}
	return strings.Join(named, "; ")
}
