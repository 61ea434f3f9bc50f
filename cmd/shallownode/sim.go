package main

import (
	"errors"
	"fmt"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/shallownode/shallownode/internal/lab/sim"
	"github.com/shallownode/shallownode/internal/lab/sim/batch"
	"github.com/shallownode/shallownode/internal/lab/sim/blocks"
	"github.com/shallownode/shallownode/internal/lab/sim/segments"
	"github.com/shallownode/shallownode/internal/lab/sim/state"
)

func simCommand() *cli.Command {
	return &cli.Command{
		Name:  "sim",
		Usage: "compare cache and prefetch policies",
		Description: `Each simulator runs on a seeded workload if given nothing else. A LIST is values
with commas between them, and every combination is run, on all cores.

Examples:
   shallownode sim state --policy lru,sieve,belady --cache 10000,30000 access-lists/
   shallownode sim blocks --report blocks.html`,
		Subcommands: []*cli.Command{
			simulator(state.Default(), &cli.Command{
				Name:      "state",
				Usage:     "compare eviction and prefetch policies for accounts and slots",
				ArgsUsage: "[PATH...]",
				Description: `Plays the accesses of any input that replay reads, one at a time. A PATH is a
file, a folder, or - for standard input. With none, a trace is generated.

Examples:
   shallownode sim state --cache 10000,30000 --report curves.html access-lists/
   shallownode sim state --prefetch all --device nvme,sata --preset storage-heavy`,
			}),
			simulator(state.DefaultAnalysis(), &cli.Command{
				Name:      "analyze",
				Usage:     "describe a trace, and write a profile of each contract's most used slots",
				ArgsUsage: "[PATH...]",
				Description: `Reads what sim state reads.

Examples:
   shallownode sim analyze --out profile.json monday/
   shallownode sim state --prefetch topk --profile profile.json tuesday/`,
			}),
			simulator(blocks.Default(), &cli.Command{
				Name:  "blocks",
				Usage: "compare policies for the segmented cache of whole blocks",
				Description: `Runs the cache from which nodes serve their peers, on Zipf requests.

Example:
   shallownode sim blocks --cache 200 --lambda 0.2,0.4,0.6,0.8`,
			}),
			simulator(segments.Default(), &cli.Command{
				Name:  "segments",
				Usage: "compare policies for caching long runs of history by prefix and segment",
				Description: `Caches long objects that are read from start to end, as syncing peers read history.

Example:
   shallownode sim segments --layout pyramid --policy lrlfu --drift 10,50,250`,
			}),
			simRunCommand(),
		},
	}
}

func simulator(experiment sim.Experiment, command *cli.Command) *cli.Command {
	command.Flags = simFlags(experiment)
	command.Action = func(c *cli.Context) error { return simulate(c, experiment, c.Args().Slice()) }
	return command
}

func simRunCommand() *cli.Command {
	return &cli.Command{
		Name:      "run",
		Usage:     "run a batch of experiments from a YAML file",
		ArgsUsage: "FILE.yaml",
		Description: `Saves each experiment's effective settings and results as JSON, CSV and HTML. An
experiment's keys are name, sim (state, blocks or segments), inputs, and that
simulator's flags.

Example:
   shallownode sim run --out results docs/batches/blocks.yaml`,
		Flags: simFlags(new(batch.Batch)),
		Action: func(c *cli.Context) error {
			if c.NArg() != 1 {
				return errors.New("sim run needs one batch file, and flags come before it")
			}
			experiments, err := batch.Load(c.Args().First())
			if err != nil {
				return err
			}
			return simulate(c, experiments, nil)
		},
	}
}

func simFlags(experiment sim.Experiment) (flags []cli.Flag) {
	for _, option := range experiment.Options() {
		if option.Name != sim.Inputs {
			flags = append(flags, &cli.GenericFlag{Name: option.Name, Usage: option.Usage, DefaultText: option.Default, Value: &simValues{isList: option.IsList}})
		}
	}
	return append(flags,
		jsonFlag(),
		&cli.StringFlag{Name: "csv", Usage: "write a row for each result to `FILE`; - is standard output"},
		&cli.StringFlag{Name: "report", Usage: "write one self-contained page with charts to `FILE.html`"},
	)
}

// simValues collects a flag's text, over all its uses, for a sim.Option.
type simValues struct {
	isList bool
	texts  []string
}

func (v *simValues) String() string { return strings.Join(v.texts, ",") }

func (v *simValues) Set(text string) error {
	if v.isList {
		v.texts = append(v.texts, strings.Split(text, ",")...)
	} else {
		v.texts = []string{text}
	}
	return nil
}

func simulate(c *cli.Context, experiment sim.Experiment, paths []string) error {
	for _, option := range experiment.Options() {
		var texts []string
		if option.Name == sim.Inputs {
			texts = paths
		} else {
			texts = c.Generic(option.Name).(*simValues).texts
		}
		if len(texts) > 0 {
			if err := option.Set(texts...); err != nil {
				return fmt.Errorf("--%s: %w", option.Name, err)
			}
		}
	}
	output := sim.Output{Stdout: c.App.Writer, JSON: c.Bool("json"), CSV: c.String("csv"), Report: c.String("report")}
	_, err := output.Run(c.Context, sim.Env{Stdin: c.App.Reader, Progress: c.App.ErrWriter, Origin: origin(c)}, experiment)
	return err
}
