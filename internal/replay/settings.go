package replay

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/shallownode/shallownode/internal/standin"
	"github.com/shallownode/shallownode/persistent"
	"github.com/shallownode/shallownode/statecache"
)

// Settings say what a replay measures.
type Settings struct {
	Caches    []statecache.Settings
	Structure persistent.Structure
	// Warmup is the number of blocks that are validated before counting starts.
	Warmup int
	// Retain is how many blocks behind the newest a cache is kept.
	Retain int
	// Bounds adds the bytes with only the hits' proofs left out, and an
	// unbounded cache.
	Bounds bool
	// Charts adds the bounds, and the other caches that Summary.Page draws.
	Charts    bool
	Bandwidth Bandwidth

	// For traces only.
	HitsOnly bool
	State    standin.Settings
}

// maxCaches bounds a sweep, whose caches are all in memory at once.
const maxCaches = 100

// Check returns an error that names the first setting that is out of range.
func (s Settings) Check() error {
	switch {
	case len(s.Caches) == 0 || len(s.Caches) > maxCaches:
		return fmt.Errorf("a sweep of %d caches: want 1 to %d", len(s.Caches), maxCaches)
	case s.Warmup < 0:
		return fmt.Errorf("a warm-up of %d blocks: want 0 or more", s.Warmup)
	case s.Retain < 0:
		return fmt.Errorf("retaining %d blocks: want 0 or more", s.Retain)
	}
	for _, cache := range s.Caches {
		if err := cache.Check(); err != nil {
			return err
		}
	}
	_, err := persistent.ParseStructure(string(s.Structure))
	return errors.Join(err, s.State.Check())
}

// chartCaches returns the caches that charts need beside those asked for: a
// stateless one, and around a lone capacity enough others to make a curve.
func (s Settings) chartCaches() []statecache.Settings {
	var extra []statecache.Settings
	add := func(cache statecache.Settings) {
		if !slices.Contains(s.Caches, cache) && !slices.Contains(extra, cache) {
			extra = append(extra, cache)
		}
	}
	var capacities []int
	for _, cache := range s.Caches {
		capacities = append(capacities, cache.Capacity)
	}
	if !slices.Contains(capacities, 0) {
		add(statecache.Settings{Policy: statecache.LRU})
	}
	capacities = slices.DeleteFunc(capacities, func(c int) bool { return c == 0 })
	for _, cache := range s.Caches {
		lone := cache.Capacity
		if lone == 0 || lone > math.MaxInt32 || cache.Policy == statecache.Recent || slices.Min(capacities) != slices.Max(capacities) {
			continue
		}
		for _, cache.Capacity = range []int{max(lone/10, 1), max(lone/3, 1), lone * 3} {
			add(cache)
		}
	}
	return extra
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
