package main

import (
	"errors"
	"fmt"
	"regexp"

	"github.com/urfave/cli/v2"

	"github.com/shallownode/shallownode/internal/replay/blocktest"
	"github.com/shallownode/shallownode/internal/report"
)

func blocktestCommand() *cli.Command {
	return &cli.Command{
		Name:      "blocktest",
		Usage:     "run Ethereum's consensus tests through the shallow validator",
		ArgsUsage: "PATH...",
		Description: `Runs the blockchain_test fixtures of ethereum/tests and execution-spec-tests, from
files or folders. Each case runs with no cache, a cache of 3 entries and the default
one. The validator is given blocks and stripped witnesses, and nothing else.

Example:
   shallownode blocktest --run Cancun fixtures/blockchain_tests`,
		Flags: []cli.Flag{
			&cli.StringFlag{Name: "run", Usage: "run only the cases whose names match `REGEXP`"},
			jsonFlag(),
		},
		Action: runBlocktest,
	}
}

func runBlocktest(c *cli.Context) error {
	if !c.Args().Present() {
		return errors.New("blocktest needs fixture files, or folders of them")
	}
	match, err := regexp.Compile(c.String("run"))
	if err != nil {
		return fmt.Errorf("--run: %w", err)
	}
	files, err := blocktest.Files(c.Args().Slice())
	if err != nil {
		return err
	}
	progress := report.NewProgress(c.App.ErrWriter, "blocktest", "files", len(files))
	summary := blocktest.Run(c.Context, files, match, func() { progress.Add(1) })
	progress.Close()
	if c.Bool("json") {
		err = printJSON(c, summary)
	} else {
		err = summary.WriteText(c.App.Writer)
	}
	return errors.Join(err, summary.Err())
}
