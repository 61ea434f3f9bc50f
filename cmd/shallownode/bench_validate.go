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
   shallownode bench validate --network mainnet witnesses/
   shallownode bench validate --hit-rate 0,0.25,0.5,0.75,1 --report sweep.html witnesses/`,
		Flags: benchFlags(5, slices.Concat(cacheFlags(), genesisFlags(), []cli.Flag{
			&cli.IntFlag{Name: "blocks", Value: 1000, DefaultText: "1000 from files; 20 generated or with --hit-rate", Usage: "validate at most `N` blocks"},
			&cli.Float64SliceFlag{Name: "hit-rate", Usage: "give each block from files a modelled, full cache that holds a share `F` of its keys and code; a list sweeps"},
		})...),
		Action: func(c *cli.Context) error {
			return runBench(c, func(rounds int) (*validatebench.Outcome, error) {
				blocks, err := validateWorkload(c)
				if err != nil {
					return nil, err
				}
				progress := report.NewProgress(c.App.ErrWriter, "bench validate", "runs", blocks.Runs(rounds))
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
	blocks, rates := c.Int("blocks"), c.Float64Slice("hit-rate")
	if len(rates) > 0 && !c.IsSet("blocks") {
		blocks = validatebench.DefaultTransfers.Blocks
	}
	const maxModelledCaches = 500 // each is about 10 MB at the default size
	switch {
	case slices.ContainsFunc(rates, func(rate float64) bool { return !(rate >= 0 && rate <= 1) }):
		return nil, fmt.Errorf("--hit-rate: %v is not between 0 and 1", rates)
	case blocks <= maxBlocks && blocks*len(rates) > maxModelledCaches:
		return nil, fmt.Errorf("--hit-rate: %d blocks at each rate are over the limit of %d caches: lower --blocks", blocks, maxModelledCaches)
	case blocks < 1 || blocks > maxBlocks:
		return nil, fmt.Errorf("--blocks: %d is not between 1 and %d", blocks, maxBlocks)
	case c.Args().Present():
		return validatebench.Files{Paths: c.Args().Slice(), Stdin: c.App.Reader, Genesis: genesis, Blocks: blocks, HitRates: rates}.Load(c.Context, settings)
	case genesis != nil || len(rates) > 0:
		return nil, errors.New("--genesis, --network and --hit-rate need paths to read blocks from")
	}
	transfers := validatebench.DefaultTransfers
	if c.IsSet("blocks") {
		transfers.Blocks = blocks
	}
	return transfers.Generate(c.Context, settings)
}
