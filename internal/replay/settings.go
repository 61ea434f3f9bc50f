package replay

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/shallownode/shallownode/internal/formats/fileset"
	"github.com/shallownode/shallownode/internal/replay/standin"
	"github.com/shallownode/shallownode/persistent"
	"github.com/shallownode/shallownode/statecache"
)

// Settings say what a replay measures.
type Settings struct {
	// A cache is replayed for every combination of these. Only the recent policy
	// has one for each number of blocks.
	Policies     []statecache.Policy
	Capacities   []int
	CodeBytes    []int
	RecentBlocks []int

	Structure persistent.Structure
	// Warmup is the number of blocks that are validated before counting starts.
	Warmup int
	// Retain is how many blocks behind the newest a cache is kept.
	Retain int
	// Bounds adds the bytes with only the hits' proofs left out, and an
	// unbounded cache.
	Bounds bool
	// Breakdown splits the witnesses by part, depth and contract.
	Breakdown bool
	// Charts adds the bounds, the breakdown, and the other caches that Summary.Page draws.
	Charts    bool
	Bandwidth Bandwidth
	// GasLimit is that of the worst block. With 0 it is the last block's, and for a
	// trace DefaultGasLimit.
	GasLimit uint64

	// For traces only.
	Inputs   fileset.Options
	HitsOnly bool
	State    standin.Settings
}

// maxCaches bounds a sweep, whose caches are all in memory at once.
const maxCaches = 100

// Check returns an error that names the first setting that is out of range.
func (s Settings) Check() error {
	count := 0
	for _, policy := range s.Policies {
		count += len(s.Capacities) * len(s.CodeBytes) * len(s.recentBlocks(policy))
	}
	switch {
	case count == 0 || count > maxCaches:
		return fmt.Errorf("a sweep of %d caches: want 1 to %d", count, maxCaches)
	case len(s.RecentBlocks) > 1 && !slices.Contains(s.Policies, statecache.Recent):
		return errors.New("a list of --recent-blocks needs --policy recent")
	case s.HitsOnly && len(s.CodeBytes) > 1:
		return errors.New("--hits-only counts no code, so it takes no list of --code-cache")
	case s.HitsOnly && (s.Breakdown || s.GasLimit > 0):
		return errors.New("--hits-only makes no witnesses for --breakdown or --gas-limit")
	case s.GasLimit > maxGasLimit:
		return fmt.Errorf("a gas limit of %d: want at most %d", s.GasLimit, maxGasLimit)
	case s.Warmup < 0:
		return fmt.Errorf("a warm-up of %d blocks: want 0 or more", s.Warmup)
	case s.Retain < 0:
		return fmt.Errorf("retaining %d blocks: want 0 or more", s.Retain)
	}
	for _, cache := range s.caches(s.Capacities...) {
		if err := cache.Check(); err != nil {
			return err
		}
	}
	_, err := persistent.ParseStructure(string(s.Structure))
	return errors.Join(err, s.State.Check())
}

// caches returns every combination of the settings, at the given capacities.
func (s Settings) caches(capacities ...int) (caches []statecache.Settings) {
	for _, policy := range s.Policies {
		for _, codeBytes := range s.CodeBytes {
			for _, blocks := range s.recentBlocks(policy) {
				for _, capacity := range capacities {
					caches = append(caches, statecache.Settings{Policy: policy, Capacity: capacity, CodeBytes: codeBytes, RecentBlocks: blocks})
				}
			}
		}
	}
	return caches
}

func (s Settings) recentBlocks(policy statecache.Policy) []int {
	if policy == statecache.Recent {
		return s.RecentBlocks
	}
	return []int{0}
}

// chartCapacities returns what charts need beside the capacities asked for: 0,
// and around a lone one enough others to make a curve.
func (s Settings) chartCapacities() []int {
	lone := slices.Max(s.Capacities)
	if lone == 0 || lone > math.MaxInt32 || slices.ContainsFunc(s.Capacities, func(c int) bool { return c != 0 && c != lone }) {
		return []int{0}
	}
	return []int{0, lone / 10, lone / 3, lone * 3}
}

// Bandwidth is a rate of download in bits a second.
type Bandwidth float64

// ParseBandwidth reads a rate such as 50Mbit, 1Gbps or 12MB/s. A bare number is
// in Mbit/s.
func ParseBandwidth(text string) (Bandwidth, error) {
	split := strings.LastIndexAny(text, "0123456789") + 1
	rate, err := strconv.ParseFloat(text[:split], 64)
	unit := strings.TrimSpace(text[split:])
	if unit == "" {
		unit = "Mbit"
	}
	if power := strings.Index("kmg", strings.ToLower(unit[:1])); power >= 0 {
		rate, unit = rate*math.Pow(1000, float64(power+1)), unit[1:]
	}
	switch unit {
	case "B", "B/s", "Bps":
		rate *= 8
	case "b", "b/s", "bps", "bit", "bit/s":
	default:
		rate = 0
	}
	if err != nil || !(rate >= 1) || math.IsInf(rate, 0) {
		return 0, fmt.Errorf("%q is not a bandwidth such as 50Mbit, 1Gbit or 12MB/s", text)
	}
	return Bandwidth(rate), nil
}

func (b Bandwidth) String() string {
	return strconv.FormatFloat(float64(b)/1e6, 'f', -1, 64) + " Mbit/s"
}

func (b Bandwidth) seconds(bytes int64) float64 { return 8 * float64(bytes) / float64(b) }
