package main

import (
	"errors"
	"fmt"
	"slices"

	"github.com/urfave/cli/v2"

	"github.com/shallownode/shallownode/internal/lab/bench/validatebench"
	"github.com/shallownode/shallownode/internal/lab/traffic"
	"github.com/shallownode/shallownode/internal/report"
)

func benchValidateCommand() *cli.Command {
	return &cli.Command{
		Name:      "validate",
		Usage:     "time the validator against go-ethereum's stateless execution",
		ArgsUsage: "[PATH...]",
		Description: `Gives the same blocks to core.ExecuteStateless, to our validator with no cache and with
its cache, and to the EVM alone. The paths hold a chain, or blocks with their witnesses,
as for replay. With none, --workload generates blocks among a million accounts:

   transfers   500 plain transfers each
   tokens      Amsterdam blocks of 200 million gas, of ERC-20 transfers
   compute     Amsterdam blocks of 200 million gas, of arithmetic

Amsterdam blocks come with their access lists. Our validator also gets them without, and
then runs their transactions in turn.

Examples:
   shallownode bench validate
   shallownode bench validate --workload tokens
   shallownode bench validate --network mainnet witnesses/
   shallownode bench validate --hit-rate 0,0.25,0.5,0.75,1 --report sweep.html witnesses/`,
		Flags: benchFlags(5, slices.Concat(cacheFlags(), genesisFlags(), []cli.Flag{
			&cli.StringFlag{Name: "workload", Value: "transfers", Usage: "generate blocks of a `KIND`: transfers, tokens or compute"},
			&cli.IntFlag{Name: "blocks", Value: 1000, DefaultText: "1000 from files; 20 of transfers or with --hit-rate; 5 of tokens or compute", Usage: "validate at most `N` blocks"},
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
	plan, err := traffic.Named(c.String("workload"))
	if err != nil {
		return nil, fmt.Errorf("--workload: %w", err)
	}
	const maxBlocks, modelledBlocks = 100_000, 20
	blocks, rates := c.Int("blocks"), c.Float64Slice("hit-rate")
	if len(rates) > 0 && !c.IsSet("blocks") {
		blocks = modelledBlocks
	}
	const maxModelledCaches = 500 // each is about 10 MB at the default size
	switch {
	case c.IsSet("workload") && (c.Args().Present() || len(rates) > 0):
		return nil, errors.New("--workload generates its blocks and warms its cache, so it takes no paths and no --hit-rate")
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
	if c.IsSet("blocks") {
		plan.Blocks = blocks
	}
	return validatebench.Generate(c.Context, plan, settings)
}
