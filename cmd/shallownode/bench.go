package main

import (
	"fmt"
	"io"

	"github.com/urfave/cli/v2"

	"github.com/shallownode/shallownode/internal/report"
)

func benchCommand() *cli.Command {
	return &cli.Command{
		Name:  "bench",
		Usage: "time the data structures, the hashing and the validator against their rivals",
		Description: `Contenders take turns within one run, and must give the same answers. Figures are
medians of the rounds, with garbage collection included.

Example:
   shallownode bench lru --report lru.html`,
		Subcommands: []*cli.Command{
			benchLRUCommand(),
			benchKeccakCommand(),
			benchProofCommand(),
			benchValidateCommand(),
		},
	}
}

// benchFlags adds the flags that every benchmark has to its own.
func benchFlags(rounds int, own ...cli.Flag) []cli.Flag {
	return append(own,
		&cli.IntFlag{Name: "rounds", Value: rounds, Usage: "run each contender `N` times"},
		&cli.StringFlag{Name: "report", Usage: "write charts and tables to `FILE.html`", TakesFile: true},
		jsonFlag(),
	)
}

// A benchOutcome is a benchmark's figures. It is also their JSON form.
type benchOutcome interface {
	WriteText(io.Writer) error
	Page() report.Page
}

// runBench runs a benchmark and presents its outcome, as benchFlags ask.
func runBench[T benchOutcome](c *cli.Context, run func(rounds int) (T, error)) error {
	const maxRounds = 10_000
	rounds := c.Int("rounds")
	if rounds < 1 || rounds > maxRounds {
		return fmt.Errorf("--rounds: %d is not between 1 and %d", rounds, maxRounds)
	}
	page, err := report.CreatePage(c.String("report"))
	if err != nil {
		return err
	}
	defer page.Discard()
	outcome, err := run(rounds)
	if err != nil {
		return err
	}
	if err := outcome.Page().Save(page, origin(c)); err != nil {
		return err
	}
	if c.Bool("json") {
		return printJSON(c, outcome)
	}
	return outcome.WriteText(c.App.Writer)
}
