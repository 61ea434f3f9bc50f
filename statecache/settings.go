package statecache

import "fmt"

// Policy decides which entries a cache evicts.
type Policy string

// The policies.
const (
	LRU    Policy = "lru"    // evicts the entry that was accessed longest ago
	FIFO   Policy = "fifo"   // evicts the entry that came in first
	Recent Policy = "recent" // keeps all that the last RecentBlocks blocks accessed
)

// Settings are the cache settings that all nodes of a network must share.
type Settings struct {
	Policy Policy `json:"policy"`
	// Capacity is the most accounts and slots that a cache holds. Under Recent
	// it is no bound. Under every policy 0 means stateless: nothing is cached,
	// not even code.
	Capacity int `json:"capacity"`
	// CodeBytes is the most code that a cache holds.
	CodeBytes int `json:"codeBytes"`
	// RecentBlocks is the number of blocks whose accesses Recent keeps.
	RecentBlocks int `json:"recentBlocks"`
}

// DefaultSettings returns an LRU cache of 30,000 entries and 16 MiB of code.
func DefaultSettings() Settings {
	return Settings{Policy: LRU, Capacity: 30_000, CodeBytes: 16 << 20, RecentBlocks: 6}
}

// Stateless returns the settings of a node that caches nothing.
func Stateless() Settings { return Settings{Policy: LRU} }

// Check returns an error that names the first setting that is out of range.
func (s Settings) Check() error {
	switch {
	case s.Policy != LRU && s.Policy != FIFO && s.Policy != Recent:
		return fmt.Errorf("unknown cache policy %q: want lru, fifo or recent", s.Policy)
	case s.Capacity < 0:
		return fmt.Errorf("cache capacity is %d: want 0 or more", s.Capacity)
	case s.CodeBytes < 0:
		return fmt.Errorf("code cache size is %d: want 0 or more", s.CodeBytes)
	case s.Policy == Recent && s.RecentBlocks < 1:
		return fmt.Errorf("the recent policy keeps %d blocks: want 1 or more", s.RecentBlocks)
	}
	return nil
}
