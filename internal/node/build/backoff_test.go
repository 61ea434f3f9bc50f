package build_test

import (
	"errors"
	"slices"
	"testing"

	"github.com/ethereum/go-ethereum/core/types"
)

// Four transactions claim all of a block's gas, and their state never comes whole.
// Nothing has a witness.
func TestTransactionsThatCannotBeSuppliedAreSetAside(t *testing.T) {
	w := newWorld(t, 100, roomy)
	w.start()
	w.supply.short = true
	stuck := []*types.Transaction{w.scan(0), w.scan(1), w.scan(2), w.scan(3)}
	const rounds = 64
	var attempts []int
	for round := 1; round <= rounds; round++ {
		clear(w.supply.parts)
		light, before := w.call(10+round, 0, producer, nil), w.supply.one
		w.rehearse(append(stuck, light)...)
		if built := w.produce(append(stuck, light)...); len(built.Transactions()) != 1 || built.Transaction(light.Hash()) == nil {
			t.Fatalf("the block of round %d has %d transactions, want the light one", round, len(built.Transactions()))
		}
		if requests := w.supply.one - before; requests > 32*len(stuck) {
			t.Fatalf("round %d took %d requests", round, requests)
		} else if requests > 0 {
			attempts = append(attempts, round)
		}
	}
	if want := []int{1, 2, 3, 5, 9, 17, 33}; !slices.Equal(attempts, want) {
		t.Errorf("parts were fetched in rounds %v, want %v", attempts, want)
	}
	w.supply.short = false
	w.rehearse(stuck...)
	w.expect(w.produce(stuck...), 0, stuck...)
}

func TestTransactionThatOutlastsTheProviderHoldsUpNoOther(t *testing.T) {
	w := newWorld(t, 100, roomy)
	w.start()
	w.supply.slow = true
	heavy, timeouts := w.scan(0), 0
	for round := range 16 {
		light := w.call(10+round, 0, producer, nil)
		if w.builder.Rehearse(t.Context(), w.draft(), w.pending([]*types.Transaction{heavy, light})) != nil {
			timeouts++
		}
		if w.produce(heavy, light).Transaction(light.Hash()) == nil {
			t.Fatalf("round %d: the light transaction waits", round)
		}
	}
	if timeouts != 5 {
		t.Errorf("the provider was asked for the heavy one %d times, want 5", timeouts)
	}
}

func TestTimeWithoutAProviderSetsNothingAside(t *testing.T) {
	w := newWorld(t, 100, roomy)
	w.start()
	tx := w.scan(0)
	w.supply.down = true
	for range 10 {
		if err := w.builder.Rehearse(t.Context(), w.draft(), w.pending([]*types.Transaction{tx})); !errors.Is(err, errDown) {
			t.Fatalf("the rehearsal ended with %v", err)
		}
	}
	w.supply.down = false
	w.rehearse(tx)
	w.expect(w.produce(tx), 0, tx)
}

func TestHeavyTransactionsThatLackStateLeaveTimeForOthers(t *testing.T) {
	w := newWorld(t, 100, roomy)
	w.start()
	light := w.call(60, 0, producer, nil)
	w.relay(light)
	txs := []*types.Transaction{light}
	for from := range 50 {
		txs = append(txs, w.scan(from))
	}
	w.expect(w.produce(txs...), 4, light)
}

func TestDeadlinesInterruptNoTransaction(t *testing.T) {
	w := newWorld(t, 100, roomy)
	w.start()
	tx := w.scan(0)
	w.rehearse(tx)
	w.builder.StateTime, w.builder.SiblingTime = 0, 0
	w.expect(w.produce(tx), 0, tx)
}
