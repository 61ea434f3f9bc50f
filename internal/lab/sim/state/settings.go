package state

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/shallownode/shallownode/internal/lab/sim"
	"github.com/shallownode/shallownode/internal/lab/sim/evict"
	"github.com/shallownode/shallownode/statecache"
)

// Settings describe a sweep. Options says what each means.
type Settings struct {
	Source
	Policy       []evict.Policy `json:"policy"`
	Cache        []int          `json:"cache,omitempty"`
	AccountCache []int          `json:"account_cache,omitempty"`
	SlotCache    []int          `json:"slot_cache,omitempty"`
	RecentBlocks []int          `json:"recent_blocks"`
	Warmup       int            `json:"warmup"`

	Prefetch      []Prefetch `json:"prefetch"`
	Lookahead     []int      `json:"lookahead"`
	TopK          []int      `json:"top_k"`
	Profile       string     `json:"profile,omitempty"`
	Train         float64    `json:"train"`
	Quorum        []int      `json:"quorum"`
	MaxWaste      []float64  `json:"max_waste"`
	Budget        []int      `json:"budget"`
	AccountBudget []int      `json:"account_budget"`
	SlotBudget    []int      `json:"slot_budget"`

	Device       []Device `json:"device"`
	HitCost      Latency  `json:"hit_cost"`
	PrefetchCost Latency  `json:"prefetch_cost,omitempty"`
}

// Default returns settings that compare all eviction policies.
func Default() *Settings {
	return &Settings{
		Source:       defaultSource(),
		RecentBlocks: []int{statecache.DefaultSettings().RecentBlocks},
		Prefetch:     []Prefetch{None}, Lookahead: []int{1}, TopK: []int{10}, Train: 0.5,
		Quorum: []int{2}, MaxWaste: []float64{0.5},
		Budget: []int{0}, AccountBudget: []int{0}, SlotBudget: []int{0},
		Device: []Device{"nvme"}, HitCost: "1us",
	}
}

// Options implements sim.Experiment.
func (s *Settings) Options() []sim.Option {
	count, positive := sim.Int(0, 1e9), sim.Int(1, 1e9)
	return append(s.options(),
		sim.Names("policy", &s.Policy, evict.Policies(), "evict by each policy in `LIST`").Or("all; lru with --prefetch"),
		sim.List("cache", &s.Cache, count, "cache each number of accounts and slots in `LIST`").Or("100 to 100000; 10000 with --prefetch"),
		sim.List("account-cache", &s.AccountCache, positive, "in place of --cache, give accounts their own cache of each size in `LIST`"),
		sim.List("slot-cache", &s.SlotCache, positive, "in place of --cache, give slots their own cache of each size in `LIST`"),
		sim.List("recent-blocks", &s.RecentBlocks, positive, "under recent, keep each number of blocks in `LIST`"),
		sim.One("warmup", &s.Warmup, count, "leave the first `N` blocks out of the results"),

		sim.Names("prefetch", &s.Prefetch, []Prefetch{None, ReadAhead, TopK, Adaptive, Markov, Vote}, "prefetch by each policy in `LIST`"),
		sim.List("lookahead", &s.Lookahead, sim.Int(1, 1000), "look each number of blocks b in `LIST` ahead"),
		sim.List("top-k", &s.TopK, count, "load each number k in `LIST` of a contract's most used slots"),
		sim.One("profile", &s.Profile, sim.Text, "take the most used slots from `FILE`, as sim analyze writes it").Path(),
		sim.One("train", &s.Train, sim.Float(0, 1), "without --profile, make one from the first `SHARE` of the blocks, and score the rest"),
		sim.List("quorum", &s.Quorum, sim.Int(1, 3), "under vote, need each number in `LIST` of the three votes"),
		sim.List("max-waste", &s.MaxWaste, sim.Float(0, 1), "under adaptive, cut the budget above each share of waste in `LIST`"),
		sim.List("budget", &s.Budget, count, "load at most each number of keys in `LIST` before a block; 0 is no limit"),
		sim.List("account-budget", &s.AccountBudget, count, "a `LIST` of budgets for accounts alone"),
		sim.List("slot-budget", &s.SlotBudget, count, "a `LIST` of budgets for slots alone"),

		sim.List("device", &s.Device, parseDevice, "model a miss on each device in `LIST`: nvme (40us), sata (400us), or a latency such as 100us"),
		sim.One("hit-cost", &s.HitCost, parseLatency, "model a hit as taking `TIME`"),
		sim.One("prefetch-cost", &s.PrefetchCost, parseLatency, "model loading a key ahead as taking `TIME`").Or("a quarter of a miss"),
	)
}

func (s *Settings) prefetches() bool {
	return slices.ContainsFunc(s.Prefetch, func(p Prefetch) bool { return p != None })
}

// resolve fills in the defaults that depend on other settings.
func (s *Settings) resolve() error {
	isSplit := s.AccountCache != nil
	if isSplit != (s.SlotCache != nil) || isSplit && s.Cache != nil {
		return errors.New("give either cache, or both account-cache and slot-cache")
	}
	policies, sizes := evict.Policies(), []int{100, 300, 1000, 3000, 10_000, 30_000, 100_000}
	if s.prefetches() {
		policies, sizes = []evict.Policy{evict.LRU}, []int{10_000}
	}
	if s.Policy == nil {
		s.Policy = policies
	}
	if s.Cache == nil && !isSplit {
		s.Cache = sizes
	}
	if s.Profile != "" && !slices.ContainsFunc(s.Prefetch, Prefetch.usesProfile) {
		return errors.New("only topk, adaptive and vote use a profile: name one of them under prefetch")
	}
	return s.Source.resolve()
}

// Latency is a duration as the user wrote it.
type Latency string

func parseLatency(text string) (Latency, error) {
	if d, err := time.ParseDuration(text); err != nil || d < 0 {
		return "", fmt.Errorf("%q is not a time such as 200ns, 40us or 1.5ms", text)
	}
	return Latency(text), nil
}

func (l Latency) seconds() float64 {
	d, _ := time.ParseDuration(string(l)) // parseLatency has accepted it
	return d.Seconds()
}

// Device is where misses go: the name of a kind of disk, or a Latency.
type Device string

// devices are Perogamvros's figures.
var devices = map[Device]Latency{"nvme": "40us", "sata": "400us"}

func parseDevice(text string) (Device, error) {
	device := Device(strings.ToLower(text))
	if device.seconds() <= 0 {
		return "", fmt.Errorf("%q is not nvme, sata, or a latency such as 100us", text)
	}
	return device, nil
}

func (d Device) seconds() float64 {
	if latency, named := devices[d]; named {
		return latency.seconds()
	}
	return Latency(d).seconds()
}

// seconds is the modelled time of a run.
func (s *Settings) seconds(c Counts, device Device) float64 {
	miss := device.seconds()
	prefetch := miss / 4
	if s.PrefetchCost != "" {
		prefetch = s.PrefetchCost.seconds()
	}
	return float64(c.Hits)*s.HitCost.seconds() + float64(c.Accesses-c.Hits)*miss + float64(c.Prefetched)*prefetch
}
