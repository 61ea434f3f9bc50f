// Package sim holds what the policy simulators share: options that both flags
// and batch files set, parallel sweeps, and the way from results to tables and
// charts. The simulators are the packages below it.
package sim

import (
	"context"
	"io"

	"github.com/shallownode/shallownode/internal/report"
)

// Experiment is a simulator's settings.
type Experiment interface {
	// Options change the experiment that they came from.
	Options() []Option
	// Columns names the fields of a result.
	Columns() []string
	Run(context.Context, Env) (Outcome, error)
}

// Env is what an experiment may use of its process.
type Env struct {
	Stdin    io.Reader
	Progress io.Writer     // gets a progress bar if it is a terminal
	Origin   report.Origin // for pages
}

// Outcome is what an experiment found. As JSON it is an object with the
// effective settings, whose keys are the options', and the results.
type Outcome interface {
	Page() report.Page
	// Rows gives each result's fields, in the order of Experiment.Columns.
	Rows() [][]string
}

// Ratio returns part / whole, or 0 if there is no whole.
func Ratio[N int | int64 | float64](part, whole N) float64 {
	if whole == 0 {
		return 0
	}
	return float64(part) / float64(whole)
}
