package trace

import (
	"testing"

	"github.com/shallownode/shallownode/internal/testkit/publicdata"
)

func TestPublicData(t *testing.T) {
	for _, c := range []struct {
		path                   string
		first, last            uint64
		transactions, accesses int // 0 transactions: the source states no count
		hits                   map[int]int
	}{
		{"access-lists", 20615532, 20615581, 0, 80985, map[int]int{1000: 6000, 10000: 26842, 30000: 36737}},
		{"transactions/etl-500002.csv", 500002, 0, 2106, 2758, map[int]int{100: 1168, 1000: 1683}},
		{"transactions/etl-17173049.json", 17173049, 17173050, 0, 466, map[int]int{1000: 28}},
		{"transactions/rpc-blocks", 22431080, 22431090, 0, 1798, map[int]int{1000: 556}},
		{"prestate", 22244135, 22244135, 125, 697, nil},
	} {
		t.Run(c.path, func(t *testing.T) {
			_, blocks := load(t, publicdata.Path(t, c.path))
			var transactions, accesses int
			for _, block := range blocks {
				transactions += block.Transactions
				accesses += len(block.Accesses)
			}
			if first, last := blocks[0].Number, blocks[len(blocks)-1].Number; first != c.first || c.last != 0 && last != c.last {
				t.Errorf("blocks %d to %d, want %d to %d", first, last, c.first, c.last)
			}
			if c.transactions != 0 && transactions != c.transactions {
				t.Errorf("%d transactions, want %d", transactions, c.transactions)
			}
			if accesses != c.accesses {
				t.Errorf("%d accesses, want %d", accesses, c.accesses)
			}
			for capacity, want := range c.hits {
				if got := lruHits(blocks, capacity); got != want {
					t.Errorf("%d hits at %d entries, want %d", got, capacity, want)
				}
			}
		})
	}
}
