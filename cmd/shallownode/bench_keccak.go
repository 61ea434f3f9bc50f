package main

import (
	"github.com/urfave/cli/v2"

	"github.com/shallownode/shallownode/internal/lab/bench/keccakbench"
	"github.com/shallownode/shallownode/internal/report"
)

func benchKeccakCommand() *cli.Command {
	return &cli.Command{
		Name:  "keccak",
		Usage: "time the batch hashing kernels against go-ethereum's scalar code",
		Description: `Every kernel that this processor has hashes the same batches of random bytes, with
the lengths of trie nodes, of keys and of code.

Example:
   shallownode bench keccak`,
		Flags: benchFlags(11),
		Action: func(c *cli.Context) error {
			return runBench(c, func(rounds int) (*keccakbench.Outcome, error) {
				progress := report.NewProgress(c.App.ErrWriter, "bench keccak", "runs", keccakbench.Runs(rounds))
				defer progress.Close()
				return keccakbench.Run(c.Context, rounds, func() { progress.Add(1) })
			})
		},
	}
}
