package main

import (
	"errors"
	"fmt"
	"slices"

	"github.com/urfave/cli/v2"

	"github.com/shallownode/shallownode/internal/lab/bench/validatebench"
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
		Flags: benchFlags(5, slices.Concat(cacheFlags(), genesisFlags(), []cli.Flag{
			&cli.IntFlag{Name: "blocks", Value: 1000, DefaultText: "1000 from files, else 20", Usage: "validate at most `N` blocks"},
		})...),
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
	genesis, err := readGenesis(c)
	if err != nil {
		return nil, err
	}
	const maxBlocks = 100_000
	blocks := c.Int("blocks")
	switch {
	case blocks < 1 || blocks > maxBlocks:
		return nil, fmt.Errorf("--blocks: %d is not between 1 and %d", blocks, maxBlocks)
	case c.Args().Present():
		return validatebench.Files{Paths: c.Args().Slice(), Stdin: c.App.Reader, Genesis: genesis, Blocks: blocks}.Load(c.Context, settings)
	case genesis != nil:
		return nil, errors.New("--genesis and --network need paths to read blocks from")
	}
	transfers := validatebench.DefaultTransfers
	if c.IsSet("blocks") {
		transfers.Blocks = blocks
	}
	return transfers.Generate(c.Context, settings)
}
