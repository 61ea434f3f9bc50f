package state

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/shallownode/shallownode/internal/formats/fileset"
	"github.com/shallownode/shallownode/internal/formats/trace"
	"github.com/shallownode/shallownode/internal/lab/gen"
	"github.com/shallownode/shallownode/internal/lab/sim"
	"github.com/shallownode/shallownode/internal/report"
)

// Source says which accesses to play: those of files, or else of a preset.
type Source struct {
	Inputs  []string `json:"inputs,omitempty"`
	Genesis string   `json:"genesis,omitempty"`
	Network string   `json:"network,omitempty"`
	Columns string   `json:"columns,omitempty"`
	Numbers string   `json:"block_numbers,omitempty"`
	Preset  string   `json:"preset,omitempty"`
	Seed    uint64   `json:"seed"`
	Blocks  int      `json:"blocks,omitempty"`
	Order   Order    `json:"order"`
	Keys    Keys     `json:"keys"`
}

// Keys says which kinds of key are played.
type Keys string

// The choices of keys.
const (
	AllKeys  Keys = "all"
	Accounts Keys = "accounts"
)

const defaultPreset = "generic"

func defaultSource() Source { return Source{Seed: 1, Order: Execution, Keys: AllKeys} }

func (s *Source) options() []sim.Option {
	return []sim.Option{
		sim.List(sim.Inputs, &s.Inputs, sim.Text, "").Path(),
		sim.One("genesis", &s.Genesis, sim.Text, "execute blocks under the genesis in `FILE`").Path().Or("one among the paths"),
		sim.One("network", &s.Network, sim.Name("mainnet", "sepolia", "hoodi"), "or under that of `NETWORK`: mainnet, sepolia or hoodi").Or("told from the blocks"),
		sim.One("columns", &s.Columns, sim.Text, fileset.ColumnsUsage).Or("by their names"),
		sim.One("block-numbers", &s.Numbers, sim.Text, fileset.NumberingUsage).Or("whichever fits"),
		sim.One("preset", &s.Preset, sim.Name(gen.Presets()...), "with no PATH, generate the trace `NAME`: "+strings.Join(gen.Presets(), ", ")).Or(defaultPreset),
		sim.Seed(&s.Seed),
		sim.One("blocks", &s.Blocks, sim.Int(1, 1e9), "play only the first `N` blocks").Or("all; 200 of a preset"),
		sim.One("order", &s.Order, sim.Name(Execution, Address), "play a block in `ORDER`: execution, with repeats, where the input has it; or address, each key once"),
		sim.One("keys", &s.Keys, sim.Name(AllKeys, Accounts), "play `KEYS`: all, or accounts alone"),
	}
}

func (s *Source) resolve() error {
	switch {
	case s.Inputs != nil && s.Preset != "":
		return errors.New("give either a preset or inputs, not both")
	case s.Genesis != "" && s.Network != "":
		return errors.New("give either a genesis or a network, not both")
	case s.Inputs == nil && s.Genesis+s.Network != "":
		return errors.New("there are no blocks to execute: give a path")
	case s.Inputs == nil && s.Columns+s.Numbers != "":
		return errors.New("columns and block numbers are for files: give a path")
	case s.Inputs != nil:
		_, err := fileset.ParseOptions(s.Columns, s.Numbers)
		return err
	}
	s.Preset = cmp.Or(s.Preset, defaultPreset)
	preset, err := gen.Preset(s.Preset)
	s.Blocks = cmp.Or(s.Blocks, preset.Blocks)
	return err
}

// Input describes what was played, the warm-up included.
type Input struct {
	Description  string   `json:"description"`
	Generated    bool     `json:"generated"`
	Blocks       int      `json:"blocks"`
	FirstBlock   uint64   `json:"first_block"`
	LastBlock    uint64   `json:"last_block"`
	Transactions int      `json:"transactions"`
	Accesses     int      `json:"accesses"`
	Keys         int      `json:"keys"`
	Notes        []string `json:"notes,omitempty"`

	paths   string // empty if it was generated
	caveats []string
}

func (in Input) page(title string, notes []string) report.Page {
	return report.Page{
		Title: title, Subtitle: in.String(), Notes: notes, Caveats: slices.Clone(in.caveats),
		Inputs: cmp.Or(in.paths, in.Description), Blocks: report.BlockRange(in.Blocks, in.FirstBlock, in.LastBlock),
	}
}

func (in Input) String() string {
	return fmt.Sprintf("%s: %s, %s accesses to %s", in.Description, report.CountOf(in.Blocks, "block"), report.Count(in.Accesses), report.CountOf(in.Keys, "key"))
}

func (s *Source) read(ctx context.Context, env sim.Env) (*accessLog, Input, error) {
	var in Input
	var log *accessLog
	consume := func(blocks trace.Blocks, count int) (err error) {
		progress := report.NewProgress(env.Progress, "reading", "blocks", cmp.Or(s.Blocks, count))
		defer progress.Close()
		if log, err = readLog(ctx, s.selected(blocks), progress); err == nil {
			in.Blocks, in.Transactions, in.Accesses, in.Keys = log.blocks(), log.transactions, len(log.accesses), log.keys()
			in.FirstBlock, in.LastBlock = log.first, log.last
		}
		return err
	}
	open := s.openFiles
	if s.Inputs == nil {
		open = s.generate
	}
	err := open(ctx, env, &in, consume)
	in.caveats = append(in.caveats, report.CountOf(in.Blocks, "block"), "code not counted")
	if err == nil && !slices.ContainsFunc(log.accesses, log.isSlot) {
		in.caveats = append(in.caveats, "accounts alone, no slots")
	}
	return log, in, err
}

// consumer is handed an input's blocks while it is open. A count of 0 is unknown.
type consumer func(blocks trace.Blocks, count int) error

func (s *Source) generate(_ context.Context, _ sim.Env, in *Input, consume consumer) error {
	preset, err := gen.Preset(s.Preset)
	if err != nil {
		return err
	}
	preset.Seed, preset.Blocks = s.Seed, s.Blocks
	blocks, err := gen.Trace(preset)
	if err != nil {
		return err
	}
	in.Description, in.Generated = fmt.Sprintf("Generated trace %s, seed %d", s.Preset, s.Seed), true
	in.caveats = []string{fmt.Sprintf("a model: generated trace %s, seed %d", s.Preset, s.Seed)}
	return consume(blocks, s.Blocks)
}

func (s *Source) openFiles(ctx context.Context, env sim.Env, in *Input, consume consumer) error {
	options, err := fileset.ParseOptions(s.Columns, s.Numbers)
	if err != nil {
		return err
	}
	set, err := options.Gather(ctx, s.Inputs, env.Stdin)
	if err != nil {
		return err
	}
	defer set.Close()
	in.Description, in.Notes = "Read "+strings.Join(set.Formats(), ", "), set.Notes
	in.paths = report.Paths(s.Inputs, len(set.Files))
	if set.Kind != fileset.Trace {
		return s.execute(ctx, set, in, consume)
	}
	stop := report.Watch(env.Progress, "sorting", set.Progress)
	opened, err := trace.Open(ctx, set)
	stop()
	if err != nil {
		return err
	}
	defer opened.Close()
	in.Notes = slices.Concat(opened.Notes, opened.Lacks)
	in.caveats = []string{"a trace: no EVM ran"}
	return consume(opened.Blocks(), opened.Len)
}

// selected leaves in each block's Sequence the uses to play.
func (s *Source) selected(blocks trace.Blocks) trace.Blocks {
	return func(yield func(*trace.Block, error) bool) {
		count := 0
		for block, err := range blocks {
			if err != nil {
				yield(nil, err)
				return
			}
			uses := block.Sequence
			if uses == nil || s.Order == Address {
				uses = block.Accesses
			}
			uses = withAccounts(uses)
			if s.Keys == Accounts {
				uses = slices.DeleteFunc(uses, func(use trace.Access) bool { return use.IsSlot })
			}
			count++
			if !yield(&trace.Block{Number: block.Number, Transactions: block.Transactions, Sequence: uses}, nil) || count == s.Blocks {
				return
			}
		}
	}
}

// withAccounts returns a copy in which each run of a contract's slots is
// followed by its account: to access a slot is also to access its account.
func withAccounts(uses []trace.Access) []trace.Access {
	all := make([]trace.Access, 0, len(uses)+len(uses)/2)
	for i, use := range uses {
		all = append(all, use)
		if use.IsSlot && (i+1 == len(uses) || uses[i+1].Address != use.Address) {
			all = append(all, trace.Access{Key: trace.Key{Address: use.Address}})
		}
	}
	return all
}
