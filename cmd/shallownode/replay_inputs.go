package main

import (
	"errors"

	"github.com/ethereum/go-ethereum/core"
	"github.com/urfave/cli/v2"

	"github.com/shallownode/shallownode/internal/formats/fileset"
	"github.com/shallownode/shallownode/internal/replay"
)

// inputFlags say how files are to be read.
func inputFlags() []cli.Flag {
	const category = "Files"
	return []cli.Flag{
		&cli.BoolFlag{Name: "dry-run", Category: category, DisableDefaultText: true, Usage: "list each file's format, columns, blocks and rows, or why it is left out, and replay nothing"},
		&cli.StringFlag{Name: "columns", Category: category, Usage: fileset.ColumnsUsage},
		&cli.StringFlag{Name: "block-numbers", Category: category, DefaultText: "whichever fits", Usage: fileset.NumberingUsage},
	}
}

func checkInputFlags(c *cli.Context) error {
	switch {
	case !c.Args().Present() && (c.Bool("dry-run") || c.IsSet("columns") || c.IsSet("block-numbers")):
		return errors.New("--dry-run, --columns and --block-numbers are for files: give a path")
	case c.Bool("dry-run") && c.String("csv")+c.String("report")+c.String("save-trace") != "":
		return errors.New("--dry-run measures nothing for --csv or --report, and saves no trace")
	}
	return nil
}

func dryRun(c *cli.Context, options fileset.Options, genesis *core.Genesis) error {
	found, err := replay.Survey(c.Context, options, c.Args().Slice(), c.App.Reader, genesis)
	switch {
	case found == nil:
		return err
	case c.Bool("json"):
		return errors.Join(err, printJSON(c, found))
	}
	return errors.Join(err, found.WriteText(c.App.Writer))
}
