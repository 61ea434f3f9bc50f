package blockcache

import (
	"fmt"
	"math"
	"slices"
)

// Policy says which block of a segment is the least significant, and so the
// next to be evicted. Of equals, the one that came in first goes.
type Policy string

// The policies. The first three score (S + D + T + X) / (S + D + T), where S,
// D and T are a block's Traits, each divided by the largest seen so far.
const (
	MDS        Policy = "mds"        // X is the difficulty
	TCS        Policy = "tcs"        // X is the transaction count
	BSS        Policy = "bss"        // X is the size
	IOS        Policy = "ios"        // the order of insertion into the segment
	Popularity Policy = "popularity" // requests since the block entered the cache
	LRU        Policy = "lru"        // the time of the last request, in a single segment
)

// Policies lists all policies.
func Policies() []Policy {
	return []Policy{MDS, TCS, BSS, IOS, Popularity, LRU}
}

// ParsePolicy returns the policy of the given name.
func ParsePolicy(name string) (Policy, error) {
	if !slices.Contains(Policies(), Policy(name)) {
		return "", fmt.Errorf("unknown block cache policy %q: want mds, tcs, bss, ios, popularity or lru", name)
	}
	return Policy(name), nil
}

// Settings describe a Cache.
type Settings struct {
	Policy Policy
	// Slots is the most blocks that the cache holds. It may be 0.
	Slots int
	// WarmUp is the share of the slots, λ, that the warm-up segment has.
	WarmUp float64
	// Threshold is the request count that a block must pass to move to the
	// main segment. The request that brought it in counts.
	Threshold int
}

// DefaultSettings returns plain LRU, which no other policy beats by much. The
// share and threshold, for the others, are those that did best in Ntzios's study.
func DefaultSettings() Settings {
	return Settings{Policy: LRU, Slots: 200, WarmUp: 0.6, Threshold: 1}
}

// Check returns an error that names the first setting that is out of range.
func (s Settings) Check() error {
	switch {
	case s.Slots < 0:
		return fmt.Errorf("the block cache has %d slots: want 0 or more", s.Slots)
	case !(s.WarmUp > 0 && s.WarmUp <= 1):
		return fmt.Errorf("the warm-up share (lambda) is %v: want more than 0, and at most 1", s.WarmUp)
	case s.Threshold < 1:
		return fmt.Errorf("the threshold is %d: want 1 or more", s.Threshold)
	}
	_, err := ParsePolicy(string(s.Policy))
	return err
}

// warmUpSlots is at least 1 in a cache with slots: no block could enter otherwise.
func (s Settings) warmUpSlots() int {
	slots := math.Round(s.WarmUp * float64(s.Slots))
	if s.Policy == LRU || slots >= float64(s.Slots) {
		return s.Slots
	}
	return max(1, int(slots))
}

// Traits are what the policies know about a block. None may be negative.
type Traits struct {
	Size         int
	Difficulty   float64
	Transactions int
}

// significance scores a block under MDS, TCS or BSS. A trait that is zero in
// every block, as difficulty is since the merge, drops out of the score.
func (p Policy) significance(block, largest Traits) float64 {
	s := share(float64(block.Size), float64(largest.Size))
	d := share(block.Difficulty, largest.Difficulty)
	t := share(float64(block.Transactions), float64(largest.Transactions))
	x := s
	switch p {
	case MDS:
		x = d
	case TCS:
		x = t
	}
	return 1 + share(x, s+d+t)
}

func share(part, whole float64) float64 {
	if whole == 0 {
		return 0
	}
	return part / whole
}
