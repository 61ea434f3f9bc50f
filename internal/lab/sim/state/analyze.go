package state

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"os"
	"slices"

	"github.com/ethereum/go-ethereum/common"

	"github.com/shallownode/shallownode/internal/lab/sim"
	"github.com/shallownode/shallownode/internal/report"
	"github.com/shallownode/shallownode/internal/report/atomicfile"
)

// Analysis is the experiment that describes a trace and makes its Profile.
type Analysis struct {
	Source
	TopK      int    `json:"top_k"`
	Contracts int    `json:"contracts"`
	Out       string `json:"out,omitempty"`
}

// DefaultAnalysis returns settings that write no profile.
func DefaultAnalysis() *Analysis {
	return &Analysis{Source: defaultSource(), TopK: 100, Contracts: 20}
}

// Options implements sim.Experiment.
func (a *Analysis) Options() []sim.Option {
	return append(a.options(),
		sim.One("out", &a.Out, sim.Text, "write the profile to `FILE`, for sim state --profile").Path(),
		sim.One("top-k", &a.TopK, sim.Int(1, 1e9), "keep the `K` most used slots of each contract in the profile"),
		sim.One("contracts", &a.Contracts, sim.Int(1, 1e9), "list the `N` contracts with the most slot accesses"),
	)
}

// Contract is how one contract's storage was used.
type Contract struct {
	Address      common.Address `json:"address"`
	SlotAccesses int            `json:"slot_accesses"`
	Slots        int            `json:"slots"`
	// TopTenShare is the share of SlotAccesses that its ten most used slots had.
	TopTenShare float64 `json:"top_ten_share"`
}

// Findings are the outcome of an Analysis.
type Findings struct {
	Settings     Analysis   `json:"settings"`
	Input        Input      `json:"input"`
	SlotAccesses int        `json:"slot_accesses"`
	Slots        int        `json:"slots"`
	Contracts    int        `json:"contracts"` // accounts whose storage was accessed
	UsedOnce     int        `json:"used_once"` // keys
	Results      []Contract `json:"results"`

	uses []int // of each key, in descending order
}

// Columns implements sim.Experiment.
func (a *Analysis) Columns() []string { return sim.Columns[Contract]() }

// Rows implements sim.Outcome.
func (f *Findings) Rows() [][]string { return sim.Rows(f.Results) }

// Run implements sim.Experiment.
func (a *Analysis) Run(ctx context.Context, env sim.Env) (sim.Outcome, error) {
	if err := a.resolve(); err != nil {
		return nil, err
	}
	out, err := createProfile(a.Out)
	if err != nil {
		return nil, err
	}
	defer out.Discard()
	log, input, err := a.read(ctx, env)
	if err != nil {
		return nil, err
	}
	findings, profile := a.analyze(log)
	findings.Input = input
	text := json.NewEncoder(out)
	text.SetIndent("", " ")
	if err := text.Encode(profile); err != nil {
		return nil, err
	}
	return findings, out.Commit()
}

// createProfile will not replace a trace that was named in its place.
func createProfile(path string) (*atomicfile.File, error) {
	if info, err := os.Stat(path); err == nil && info.Mode().IsRegular() && info.Size() > 0 {
		if _, err := readProfile(path); err != nil {
			return nil, fmt.Errorf("will not write a profile over %s, which holds something else: remove it, or name another file", path)
		}
	}
	return atomicfile.Create(path)
}

func (a *Analysis) analyze(log *accessLog) (*Findings, Profile) {
	f := &Findings{Settings: *a, Results: []Contract{}, uses: log.uses(log.blocks())}
	profile := make(Profile)
	for k, slots := range log.hotSlots(f.uses) {
		contract, topTen := Contract{Address: log.numbers.key(k).Address, Slots: len(slots)}, 0
		for rank, slot := range slots {
			contract.SlotAccesses += f.uses[slot]
			if rank < 10 {
				topTen = contract.SlotAccesses
			}
			if rank < a.TopK {
				profile[contract.Address] = append(profile[contract.Address], log.numbers.key(slot).Slot)
			}
		}
		contract.TopTenShare = sim.Ratio(topTen, contract.SlotAccesses)
		f.Results = append(f.Results, contract)
		f.SlotAccesses += contract.SlotAccesses
		f.Slots += contract.Slots
	}
	slices.SortFunc(f.Results, func(a, b Contract) int {
		return cmp.Or(cmp.Compare(b.SlotAccesses, a.SlotAccesses), a.Address.Cmp(b.Address))
	})
	f.Contracts, f.Results = len(f.Results), f.Results[:min(a.Contracts, len(f.Results))]
	slices.SortFunc(f.uses, func(a, b int) int { return cmp.Compare(b, a) })
	if first := slices.Index(f.uses, 1); first >= 0 {
		f.UsedOnce = len(f.uses) - first
	}
	return f, profile
}

// Page implements sim.Outcome.
func (f *Findings) Page() report.Page {
	in := f.Input
	var totals report.Table
	totals.Add("transactions a block", report.Number(sim.Ratio(in.Transactions, in.Blocks)))
	totals.Add("accesses a block", report.Number(sim.Ratio(in.Accesses, in.Blocks)))
	totals.Add("accesses that are to slots", report.Percent(sim.Ratio(f.SlotAccesses, in.Accesses)))
	totals.Add("accounts", report.Count(in.Keys-f.Slots))
	totals.Add("accounts with accessed storage", report.Count(f.Contracts))
	totals.Add("slots", report.Count(f.Slots))
	totals.Add("keys accessed only once", report.Percent(sim.Ratio(f.UsedOnce, in.Keys)))

	byRank, cumulative := report.Line{Name: "accesses"}, report.Line{Name: "share of all accesses"}
	for i, sum, next := 0, 0, 1; i < len(f.uses); i++ {
		sum += f.uses[i]
		if rank := i + 1; rank == next || rank == len(f.uses) {
			byRank.Add(float64(rank), float64(f.uses[i]))
			cumulative.Add(float64(rank), sim.Ratio(sum, in.Accesses))
			next += 1 + next/10
		}
	}
	page := in.page("What a trace accesses", slices.Clone(in.Notes))
	page.Sections = append(page.Sections, report.Section{
		Title:  "Keys",
		Tables: []report.Table{totals},
		Charts: []report.Chart{
			report.LineChart{Title: "Popularity", X: report.Axis{Label: "rank of the key", Log: true}, Y: report.Axis{Label: "accesses", Log: true}, Lines: []report.Line{byRank}},
			report.LineChart{Title: "What the most used keys draw", X: report.Axis{Label: "keys", Log: true}, Y: report.Axis{Label: "share of all accesses", Format: report.Percent}, Lines: []report.Line{cumulative}},
		},
	})
	if len(f.Results) > 0 {
		table := report.Table{Columns: []string{"contract", "slot accesses", "slots", "to its top ten"}}
		for _, c := range f.Results {
			table.Add(c.Address.Hex(), report.Count(c.SlotAccesses), report.Count(c.Slots), report.Percent(c.TopTenShare))
		}
		page.Sections = append(page.Sections, report.Section{Title: "Busiest contracts", Tables: []report.Table{table}})
	}
	if f.Settings.Out != "" {
		page.Notes = append(page.Notes, fmt.Sprintf("The profile of %s is in %s. Score it on other blocks than these.", report.CountOf(f.Contracts, "contract"), f.Settings.Out))
	}
	return page
}
