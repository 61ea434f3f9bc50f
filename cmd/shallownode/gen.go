package main

import (
	"errors"
	"fmt"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/shallownode/shallownode/internal/lab/gen"
	"github.com/shallownode/shallownode/internal/replay"
	"github.com/shallownode/shallownode/internal/report"
)

func genCommand() *cli.Command {
	return &cli.Command{
		Name:  "gen",
		Usage: "write a seeded access trace, or a chain with its genesis",
		Description: `The same flags always give the same files.

Examples:
   shallownode gen trace --preset mainnet --blocks 500 trace.jsonl.gz
   shallownode gen chain --blocks 100 mychain`,
		Subcommands: []*cli.Command{genTraceCommand(), genChainCommand()},
	}
}

func genTraceCommand() *cli.Command {
	const preset = "the preset's"
	return &cli.Command{
		Name:      "trace",
		Usage:     "write an access trace as JSON Lines",
		ArgsUsage: "[FILE]",
		Description: `Writes to FILE, gzipped if its name ends in .gz, or else to standard output.
A preset gives every setting, and the other flags change them.

Examples:
   shallownode gen trace --preset storage-heavy heavy.jsonl.gz
   shallownode gen trace --preset zipf --exponent 1.1 --drift 50 | shallownode sim state -`,
		Flags: []cli.Flag{
			&cli.StringFlag{Name: "preset", Value: "mainnet", Usage: "start from preset `NAME`: " + strings.Join(gen.Presets(), ", ")},
			&cli.Uint64Flag{Name: "seed", Value: 1, Usage: "draw from seed `N`"},
			&cli.IntFlag{Name: "blocks", Value: 200, Usage: "write `N` blocks"},
			&cli.IntFlag{Name: "transactions", DefaultText: preset, Usage: "put `N` transactions in the average block"},
			&cli.Float64Flag{Name: "storage", DefaultText: preset, Usage: "send this `SHARE` of uses to storage slots"},
			&cli.IntFlag{Name: "accounts", DefaultText: preset, Usage: "draw from `N` hot accounts"},
			&cli.IntFlag{Name: "contracts", DefaultText: preset, Usage: "draw from `N` hot contracts"},
			&cli.IntFlag{Name: "slots", DefaultText: preset, Usage: "draw from `N` hot slots in each contract"},
			&cli.Float64Flag{Name: "exponent", DefaultText: preset, Usage: "give every pool the Zipf exponent `S`"},
			&cli.Float64Flag{Name: "shift", DefaultText: preset, Usage: "give every pool the Mandelbrot-Zipf shift `Q`; 0 is Zipf"},
			&cli.Float64Flag{Name: "cold", DefaultText: preset, Usage: "draw this `SHARE` of keys from outside every pool"},
			&cli.IntFlag{Name: "drift", DefaultText: preset, Usage: "let ranks drift by up to `K` places"},
			&cli.IntFlag{Name: "drift-every", DefaultText: preset, Usage: "drift every `N` blocks"},
			jsonFlag(),
		},
		Action: genTrace,
	}
}

func genTrace(c *cli.Context) error {
	s, err := genTraceSettings(c)
	if err != nil {
		return err
	}
	path := c.Args().First()
	switch toStdout := path == "" || path == "-"; {
	case c.NArg() > 1:
		return errors.New("gen trace writes one file, and flags come before it")
	case toStdout && c.Bool("json"):
		return errors.New("--json needs standard output to itself: name a file for the trace")
	case toStdout:
		_, err := gen.WriteTrace(c.Context, c.App.Writer, s, func() {})
		return err
	}
	progress := report.NewProgress(c.App.ErrWriter, "generating", "blocks", s.Blocks)
	wrote, err := gen.SaveTrace(c.Context, path, s, func() { progress.Add(1) })
	progress.Close()
	if err != nil {
		return err
	}
	if c.Bool("json") {
		return printJSON(c, wrote)
	}
	_, err = fmt.Fprintf(c.App.Writer, "Wrote %s: %s, %s, %s\n",
		path, report.CountOf(wrote.Blocks, "block"), report.CountOf(wrote.Transactions, "transaction"), report.CountOf(wrote.Rows, "row"))
	return err
}

func genTraceSettings(c *cli.Context) (gen.TraceSettings, error) {
	s, err := gen.Preset(c.String("preset"))
	if err != nil {
		return s, err
	}
	s.Seed, s.Blocks = c.Uint64("seed"), c.Int("blocks")
	for name, setting := range map[string]*int{
		"transactions": &s.Transactions, "drift": &s.Drift, "drift-every": &s.DriftEvery,
		"accounts": &s.Accounts.Size, "contracts": &s.Contracts.Size, "slots": &s.Slots.Size,
	} {
		if c.IsSet(name) {
			*setting = c.Int(name)
		}
	}
	for _, pool := range []*gen.Pool{&s.Accounts, &s.Contracts, &s.Slots} {
		for name, setting := range map[string]*float64{"storage": &s.Storage, "exponent": &pool.Exponent, "shift": &pool.Shift, "cold": &pool.Cold} {
			if c.IsSet(name) {
				*setting = c.Float64(name)
			}
		}
	}
	return s, s.Check()
}

func genChainCommand() *cli.Command {
	s := gen.DefaultChain()
	return &cli.Command{
		Name:      "chain",
		Usage:     "write an executable chain and its genesis",
		ArgsUsage: "DIR",
		Description: `Writes DIR/chain.rlp and DIR/genesis.json: transfers, token calls, deployments
and deletions under Osaka rules, executed by go-ethereum.

Examples:
   shallownode gen chain --blocks 200 --accounts 50000 mychain
   shallownode replay mychain`,
		Flags: []cli.Flag{
			&cli.Uint64Flag{Name: "seed", Value: s.Seed, Destination: &s.Seed, Usage: "draw from seed `N`"},
			&cli.IntFlag{Name: "blocks", Value: s.Blocks, Destination: &s.Blocks, Usage: "write `N` blocks"},
			&cli.IntFlag{Name: "transactions", Value: s.Transactions, Destination: &s.Transactions, Usage: "put `N` transactions in each block"},
			&cli.IntFlag{Name: "accounts", Value: s.Accounts, Destination: &s.Accounts, Usage: "fund `N` accounts in the genesis"},
			&cli.IntFlag{Name: "tokens", Value: s.Tokens, Destination: &s.Tokens, Usage: "put `N` token contracts in the genesis"},
			&cli.Float64Flag{Name: "exponent", Value: s.Exponent, Destination: &s.Exponent, Usage: "draw accounts with the Zipf exponent `S`"},
			jsonFlag(),
		},
		Action: func(c *cli.Context) error {
			if c.NArg() != 1 {
				return errors.New("gen chain needs one folder to write to, and flags come before it")
			}
			progress := report.NewProgress(c.App.ErrWriter, "generating", "blocks", s.Blocks)
			wrote, err := gen.SaveChain(c.Context, c.Args().First(), s, func() { progress.Add(1) })
			progress.Close()
			if err != nil {
				return err
			}
			if c.Bool("json") {
				return printJSON(c, wrote)
			}
			_, err = fmt.Fprintf(c.App.Writer, "Wrote chain.rlp and genesis.json in %s: %s, %s, head %s\n",
				c.Args().First(), report.CountOf(wrote.Blocks, "block"), report.CountOf(wrote.Transactions, "transaction"), wrote.HeadHash)
			return err
		},
	}
}

// sampleWorkload returns what replay runs when it is given no input.
func sampleWorkload(warmup int, seed uint64) (replay.Workload, error) {
	const preset, counted = "mainnet", 60
	settings, err := gen.Preset(preset)
	if err != nil {
		return replay.Workload{}, err
	}
	settings.Blocks, settings.Seed = warmup+counted, seed
	blocks, err := gen.Trace(settings)
	return replay.Workload{Name: fmt.Sprintf("the %s preset, seed %d", preset, seed), Len: settings.Blocks, Blocks: blocks}, err
}
