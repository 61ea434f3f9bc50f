package main

import (
	"github.com/urfave/cli/v2"

	"github.com/shallownode/shallownode/internal/bench/validatebench"
	"github.com/shallownode/shallownode/internal/report"
)

func benchValidateCommand() *cli.Command {
	return &cli.Command{
		Name:      "validate",
		Usage:     "time the validator against go-ethereum's stateless execution",
		ArgsUsage: "[PATH...]",
		Description: `Gives the same blocks to core.ExecuteStateless, to our validator with no cache and with
its cache, and to the EVM alone. The paths hold a chain, or blocks with their witnesses,
as for replay. With none, the blocks are 500 transfers each among a million accounts.

Examples:
   shallownode bench validate
   shallownode bench validate --network mainnet witnesses/`,
		Flags: benchFlags(5, cacheFlags()...),
		Action: func(c *cli.Context) error {
			return runBench(c, func(rounds int) (*validatebench.Outcome, error) {
				blocks, err := validateWorkload(c)
				if err != nil {
					return nil, err
				}
				progress := report.NewProgress(c.App.ErrWriter, "bench validate", "runs", validatebench.Runs(rounds))
				defer progress.Close()
				return validatebench.Run(c.Context, blocks, rounds, func() { progress.Add(1) })
			})
		},
	}
}

func validateWorkload(c *cli.Context) (*validatebench.Workload, error) {
	settings, err := cacheSettings(c)
	if err != nil {
		return nil, err
	}
	return validatebench.DefaultTransfers.Generate(c.Context, settings)
}
