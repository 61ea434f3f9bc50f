package main

import (
	"github.com/urfave/cli/v2"

	"github.com/shallownode/shallownode/internal/lab/bench/proofbench"
	"github.com/shallownode/shallownode/internal/report"
	"github.com/shallownode/shallownode/statecache"
)

func benchProofCommand() *cli.Command {
	return &cli.Command{
		Name:  "proof",
		Usage: "weigh a cache hit against verifying a proof",
		Description: `Reads, and then writes, a batch of accounts in a stand-in state: as cache hits, with
go-ethereum's proof code, as one batch proof with no cache, and as misses on a warm cache.

Example:
   shallownode bench proof --state-accounts 300000000`,
		Flags: benchFlags(15,
			&cli.Uint64Flag{Name: "state-accounts", Value: 80_000_000, Usage: "stand in for a state of `N` accounts"},
			&cli.IntFlag{Name: "accounts", Value: 500, Usage: "access `N` accounts in a batch"},
			&cli.IntFlag{Name: "cache", Value: statecache.DefaultSettings().Capacity, Usage: "cache `N` accounts"},
		),
		Action: func(c *cli.Context) error {
			return runBench(c, func(rounds int) (*proofbench.Outcome, error) {
				settings := proofbench.Settings{StateAccounts: c.Uint64("state-accounts"), Accounts: c.Int("accounts"), Cache: c.Int("cache"), Rounds: rounds}
				progress := report.NewProgress(c.App.ErrWriter, "bench proof", "runs", settings.Runs())
				defer progress.Close()
				return proofbench.Run(c.Context, settings, func() { progress.Add(1) })
			})
		},
	}
}
