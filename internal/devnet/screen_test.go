package devnet

import (
	"testing"

	"github.com/shallownode/shallownode/statecache"
)

func TestNounsAgreeWithTheirNumbers(t *testing.T) {
	for want, got := range map[string]string{
		"1 entry (lru), 0 MiB of code":                                describeCache(statecache.Settings{Policy: statecache.LRU, Capacity: 1}),
		"30,000 entries (lru), 16 MiB of code":                        describeCache(statecache.DefaultSettings()),
		"the accesses of the last 1 block, 0 MiB of code":             describeCache(statecache.Settings{Policy: statecache.Recent, Capacity: 1, RecentBlocks: 1}),
		"1 transaction a second from 1 other account, seed 0":         describeLoad(Config{TPS: 1, Accounts: 1}),
		"1.5 transactions a second from 3,000 other accounts, seed 0": describeLoad(Config{TPS: 1.5, Accounts: 3000}),
	} {
		if got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
