package main

import (
	"errors"
	"fmt"

	"github.com/urfave/cli/v2"

	"github.com/shallownode/shallownode/internal/node/export"
	"github.com/shallownode/shallownode/internal/report"
)

func exportCommand() *cli.Command {
	return &cli.Command{
		Name:      "export",
		Usage:     "write a producer's or a provider's chain to a file that geth import and replay read",
		ArgsUsage: "FILE",
		Description: `The node must not be running. A FILE that ends in .gz is gzipped.

Example:
  shallownode devnet --datadir net --blocks 20
  shallownode export --datadir net/producer-0 chain.rlp
  shallownode replay --genesis net/genesis.json chain.rlp`,
		Flags: []cli.Flag{
			&cli.StringFlag{Name: "datadir", Usage: "read the node's data directory, or the devnet's, `DIR`", TakesFile: true},
			jsonFlag(),
		},
		Before: require("datadir"),
		Action: func(c *cli.Context) error {
			if c.NArg() != 1 {
				return errors.New("export takes one FILE, after its flags")
			}
			summary, err := export.Chain(c.Context, c.String("datadir"), c.Args().First())
			if err != nil {
				return err
			}
			if c.Bool("json") {
				return printJSON(c, summary)
			}
			_, err = fmt.Fprintf(c.App.Writer, "Wrote blocks 0 to %d, with %s, to %s. The head is %s.\n",
				summary.Height, report.CountOf(summary.Transactions, "transaction"), c.Args().First(), summary.HeadHash)
			return err
		},
	}
}
