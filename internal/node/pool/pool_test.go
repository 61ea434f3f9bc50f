package pool

import (
	"errors"
	"math/big"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/txpool/legacypool"
	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/internal/node/lookup"
)

func TestPeersCannotCrowdOutClients(t *testing.T) {
	for name, c := range map[string]struct{ data, fit int }{
		"by count": {0, maxTransactions},
		"by size":  {1<<17 - 100, maxBytes >> 17},
	} {
		t.Run(name, func(t *testing.T) {
			p, senders := &Pool{set: newSet()}, int64(0)
			account := lookup.Account{StateAccount: *types.NewEmptyStateAccount()}
			admit := func(stored bool) error {
				senders++
				from := common.BigToAddress(big.NewInt(senders))
				return p.admit(&entry{tx: types.NewTx(&types.LegacyTx{To: &from, Data: make([]byte, c.data)}), from: from, stored: stored}, account)
			}
			for i := range 3 * c.fit {
				if err := admit(i%3 == 0); err != nil {
					t.Fatal(err)
				}
			}
			if p.set.stored.count != c.fit || p.set.relayed.count != c.fit || p.Len() != 2*c.fit || len(p.set.bySender) != 2*c.fit {
				t.Errorf("holds %+v and %+v, want %d of each", p.set.stored, p.set.relayed, c.fit)
			}
			if err := admit(true); !errors.Is(err, legacypool.ErrTxPoolOverflow) {
				t.Errorf("one more: %v", err)
			}
		})
	}
}
