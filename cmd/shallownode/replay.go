package main

import (
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strconv"

	"github.com/ethereum/go-ethereum/core"
	"github.com/urfave/cli/v2"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/formats/fileset"
	"github.com/shallownode/shallownode/internal/formats/network"
	"github.com/shallownode/shallownode/internal/formats/trace"
	"github.com/shallownode/shallownode/internal/replay"
	"github.com/shallownode/shallownode/internal/replay/standin"
	"github.com/shallownode/shallownode/internal/report"
	"github.com/shallownode/shallownode/internal/report/atomicfile"
	"github.com/shallownode/shallownode/persistent"
	"github.com/shallownode/shallownode/statecache"
)

func replayCommand() *cli.Command {
	return &cli.Command{
		Name:      "replay",
		Usage:     "measure hit rate, witness size, time and memory on blocks or traces",
		ArgsUsage: "[PATH...]",
		Description: `Paths are files, folders, tar archives or - for standard input, told apart by content:
   a chain from genesis (geth export, era1), which is executed and validated;
   blocks or engine_newPayload requests with their debug_executionWitness, likewise;
   execution-specs' stateless inputs, and blockchain tests with witnesses, likewise;
   access lists, tracers' output, or tables of transactions or accesses, on a stand-in state.
With no input it replays a generated workload.

Examples:
   shallownode replay --genesis genesis.json chain.rlp
   shallownode replay --cache 3000,30000 --policy lru,fifo --report sweep.html access-lists/
   shallownode replay --breakdown --code-cache 4MiB,64MiB witnesses/
   shallownode replay --dry-run --columns block=height,account=addr,slot=key export/
   shallownode replay --rpc http://localhost:8545 --follow --save witnesses/`,
		Flags:  replayFlags(),
		Action: runReplay,
	}
}

func replayFlags() []cli.Flag {
	const node, traces, output = "From a node", "Traces", "Output"
	cache, state := statecache.DefaultSettings(), standin.DefaultSettings()
	structure, _ := persistent.ParseStructure("")
	code := fmt.Sprintf("%dMiB", cache.CodeBytes>>20)
	return append(slices.Concat(genesisFlags(), inputFlags()),
		&cli.StringSliceFlag{Name: "cache", Category: cacheCategory, Value: cli.NewStringSlice(strconv.Itoa(cache.Capacity)), DefaultText: strconv.Itoa(cache.Capacity), Usage: "cache `N` accounts and slots; 0 is stateless; a list sweeps"},
		&cli.StringSliceFlag{Name: "policy", Category: cacheCategory, Value: cli.NewStringSlice(string(cache.Policy)), DefaultText: string(cache.Policy), Usage: "evict by `POLICY`: lru, fifo or recent; a list sweeps"},
		&cli.StringSliceFlag{Name: "code-cache", Category: cacheCategory, Value: cli.NewStringSlice(code), DefaultText: code, Usage: "cache `SIZE` of code; a list sweeps"},
		&cli.IntSliceFlag{Name: "recent-blocks", Category: cacheCategory, Value: cli.NewIntSlice(cache.RecentBlocks), Usage: "under the recent policy, keep the accesses of `K` blocks; a list sweeps"},
		&cli.StringFlag{Name: "structure", Category: cacheCategory, Value: string(structure), Usage: "keep the cache in `STRUCTURE`: copy, rbtree, ordertree or orderlog"},
		&cli.IntFlag{Name: "retain", Category: cacheCategory, Value: chain.DefaultRetain, Usage: "keep the caches of `N` blocks behind the newest"},
		&cli.IntFlag{Name: "warmup", Category: cacheCategory, Usage: "validate the first `N` blocks, but leave them out of the counters"},

		&cli.StringFlag{Name: "rpc", Category: node, Usage: "fetch blocks from the node at `URL`, and witnesses or else proofs"},
		&cli.Uint64Flag{Name: "from", Category: node, DefaultText: "the last block", Usage: "start at block `N`"},
		&cli.Uint64Flag{Name: "to", Category: node, DefaultText: "the head", Usage: "stop after block `M`"},
		&cli.BoolFlag{Name: "follow", Category: node, DisableDefaultText: true, Usage: "follow the head until interrupted"},
		&cli.StringFlag{Name: "save", Category: node, TakesFile: true, Usage: "keep what was fetched in `DIR`, for later replays"},

		&cli.BoolFlag{Name: "hits-only", Category: traces, DisableDefaultText: true, Usage: "count hits and skip the trie, for very long traces"},
		&cli.Uint64Flag{Name: "state-accounts", Category: traces, Value: state.Accounts, Usage: "stand in a state of `N` accounts"},
		&cli.Float64Flag{Name: "state-slot-factor", Category: traces, Value: state.SlotFactor, Usage: "give a contract with s slots a block `F` × s^E slots"},
		&cli.Float64Flag{Name: "state-slot-exponent", Category: traces, Value: state.SlotExponent, Usage: "the `E` of --state-slot-factor's rule"},
		&cli.Uint64Flag{Name: "seed", Category: traces, Value: state.Seed, Usage: "seed the stand-in and the generated workload with `N`"},

		&cli.BoolFlag{Name: "bounds", Category: output, DisableDefaultText: true, Usage: "also measure an unbounded cache, and leaving out only the hits' proofs"},
		&cli.BoolFlag{Name: "breakdown", Category: output, DisableDefaultText: true, Usage: "split the witnesses by account trie, storage tries and code, by depth and by contract"},
		&cli.Uint64Flag{Name: "gas-limit", Category: output, DefaultText: fmt.Sprintf("the last block's; for a trace %d", replay.DefaultGasLimit), Usage: "model the worst block of `N` gas"},
		&cli.StringFlag{Name: "bandwidth", Category: output, Value: "50Mbit", Usage: "work out download times at `RATE`"},
		&cli.StringFlag{Name: "csv", Category: output, TakesFile: true, Usage: "write a row for each block and cache to `FILE`; - is standard output"},
		&cli.StringFlag{Name: "report", Category: output, TakesFile: true, Usage: "write charts and tables to `FILE.html`; implies --bounds and --breakdown"},
		&cli.StringFlag{Name: "save-trace", Category: output, TakesFile: true, Usage: "write the input's accesses to `FILE` as an access trace, gzipped if it ends in .gz"},
		jsonFlag(),
	)
}

func runReplay(c *cli.Context) error {
	if err := checkReplayFlags(c); err != nil {
		return err
	}
	settings, err := replaySettings(c)
	if err != nil {
		return err
	}
	genesis, err := readGenesis(c)
	if err != nil {
		return err
	}
	if c.Bool("dry-run") {
		return dryRun(c, settings.Inputs, genesis)
	}
	page, err := report.CreatePage(c.String("report"))
	if err != nil {
		return err
	}
	defer page.Discard()
	var rows io.Writer
	var rowsFile *atomicfile.File
	if path := c.String("csv"); path == "-" {
		rows = c.App.Writer
	} else if path != "" {
		if rowsFile, err = report.CreateCSV(path, replay.CSVColumns()); err != nil {
			return fmt.Errorf("--csv takes a file to write, or - for standard output: %w", err)
		}
		defer rowsFile.Discard()
		rows = rowsFile
	}

	run, err := replay.New(settings, c.App.ErrWriter, rows)
	if err != nil {
		return err
	}
	summary, err := replaySavingTrace(c, run, genesis)
	if summary == nil {
		return err
	}
	// What was measured goes to every output that will take it.
	err = errors.Join(err, rowsFile.Commit())
	if page != nil {
		err = errors.Join(err, summary.Page().Save(page, origin(c)))
	}
	return errors.Join(err, printReplay(c, summary))
}

func printReplay(c *cli.Context, summary *replay.Summary) error {
	switch {
	case c.Bool("json"):
		return printJSON(c, summary)
	case c.String("csv") == "-":
		return summary.WriteText(c.App.ErrWriter)
	}
	return summary.WriteText(c.App.Writer)
}

// replaySavingTrace keeps the trace only of a run that ends with a summary.
func replaySavingTrace(c *cli.Context, run *replay.Run, genesis *core.Genesis) (summary *replay.Summary, err error) {
	if !c.IsSet("save-trace") {
		return replayInput(c, run, genesis)
	}
	if err := trace.CheckOutput(c.Context, c.String("save-trace")); err != nil {
		return nil, err
	}
	saveErr := atomicfile.Save(c.String("save-trace"), func(w io.Writer) error {
		run.SaveTrace(w)
		if summary, err = replayInput(c, run, genesis); summary == nil {
			return err
		}
		return nil
	})
	if summary == nil {
		return nil, saveErr
	}
	return summary, errors.Join(err, saveErr)
}

func replayInput(c *cli.Context, run *replay.Run, genesis *core.Genesis) (*replay.Summary, error) {
	switch {
	case c.IsSet("rpc"):
		node := replay.Node{URL: c.String("rpc"), Follow: c.Bool("follow"), Save: c.String("save")}
		if c.IsSet("from") {
			node.From = new(c.Uint64("from"))
		}
		if c.IsSet("to") {
			node.To = new(c.Uint64("to"))
		}
		return run.Remote(c.Context, node, genesis)
	case c.Args().Present():
		return run.Files(c.Context, c.Args().Slice(), c.App.Reader, genesis)
	case genesis != nil:
		return nil, errors.New("there are no blocks to replay: give a path, or --rpc")
	}
	workload, err := sampleWorkload(c.Int("warmup"), c.Uint64("seed"))
	if err != nil {
		return nil, err
	}
	return run.Generated(c.Context, workload)
}

// checkReplayFlags refuses flags that contradict each other, or are out of place.
func checkReplayFlags(c *cli.Context) error {
	for _, name := range []string{"from", "to", "follow", "save"} {
		if c.IsSet(name) && !c.IsSet("rpc") {
			return fmt.Errorf("--%s needs --rpc", name)
		}
	}
	switch {
	case c.IsSet("rpc") && c.Args().Present():
		return errors.New("give --rpc or paths, not both")
	case c.IsSet("to") && c.Bool("follow"):
		return errors.New("give --to or --follow, not both")
	case c.String("csv") == "-" && c.Bool("json"):
		return errors.New("--csv - and --json cannot share standard output")
	case c.String("save-trace") == "-":
		return errors.New("--save-trace takes a file: standard output has the summary")
	case c.IsSet("gas-limit") && c.Uint64("gas-limit") == 0:
		return errors.New("--gas-limit is 0: want 1 or more")
	}
	outputs := make(map[string]string)
	for _, name := range []string{"csv", "report", "save-trace"} {
		path := filepath.Clean(c.String(name))
		if other, taken := outputs[path]; taken && c.String(name) != "" {
			return fmt.Errorf("--%s and --%s cannot share a file", other, name)
		}
		outputs[path] = name
	}
	return checkInputFlags(c)
}

func replaySettings(c *cli.Context) (replay.Settings, error) {
	settings := replay.Settings{
		RecentBlocks: c.IntSlice("recent-blocks"),
		Structure:    persistent.Structure(c.String("structure")),
		Warmup:       c.Int("warmup"),
		Retain:       c.Int("retain"),
		Bounds:       c.Bool("bounds"),
		Breakdown:    c.Bool("breakdown"),
		GasLimit:     c.Uint64("gas-limit"),
		Charts:       c.String("report") != "",
		HitsOnly:     c.Bool("hits-only"),
		State: standin.Settings{
			Accounts: c.Uint64("state-accounts"), Seed: c.Uint64("seed"),
			SlotFactor: c.Float64("state-slot-factor"), SlotExponent: c.Float64("state-slot-exponent"),
		},
	}
	var err error
	if settings.Inputs, err = fileset.ParseOptions(c.String("columns"), c.String("block-numbers")); err != nil {
		return settings, err
	}
	if settings.CodeBytes, err = sizesFlag(c, "code-cache"); err != nil {
		return settings, err
	}
	if settings.Bandwidth, err = replay.ParseBandwidth(c.String("bandwidth")); err != nil {
		return settings, fmt.Errorf("--bandwidth: %w", err)
	}
	for _, policy := range c.StringSlice("policy") {
		settings.Policies = append(settings.Policies, statecache.Policy(policy))
	}
	for _, text := range c.StringSlice("cache") {
		capacity, err := strconv.Atoi(text)
		// A leading zero is the tail of a number such as 30,000.
		if err != nil || len(text) > 1 && text[0] == '0' {
			return settings, fmt.Errorf("--cache: %q is not a capacity: write 30000, or a list such as 1000,30000", text)
		}
		settings.Capacities = append(settings.Capacities, capacity)
	}
	return settings, settings.Check()
}

// genesisFlags are the flags that readGenesis reads.
func genesisFlags() []cli.Flag {
	const category = "Blocks"
	return []cli.Flag{
		&cli.StringFlag{Name: "genesis", Category: category, TakesFile: true, Usage: "take the chain's rules and first state from `FILE`"},
		&cli.StringFlag{Name: "network", Category: category, DefaultText: "told from the blocks", Usage: "take them from `NETWORK`: mainnet, sepolia or hoodi"},
	}
}

// readGenesis returns nil if no flag names one.
func readGenesis(c *cli.Context) (*core.Genesis, error) {
	switch {
	case c.IsSet("genesis") && c.IsSet("network"):
		return nil, errors.New("give --genesis or --network, not both")
	case c.IsSet("genesis"):
		return network.ReadGenesis(c.String("genesis"))
	case c.IsSet("network"):
		return network.Genesis(c.String("network"))
	}
	return nil, nil
}
