// Package gen makes seeded workloads: access traces, and chains that can be
// executed. The same settings always give the same workload.
package gen

import (
	"cmp"
	"fmt"
)

// TraceSettings describe an access trace. A block is a run of transactions,
// and a transaction a run of uses of accounts and slots.
type TraceSettings struct {
	Seed   uint64 `json:"seed"`
	Blocks int    `json:"blocks"`
	// Transactions is the mean number in a block. The numbers are log-normal,
	// and Spread is the standard deviation of their logarithms.
	Transactions int     `json:"transactions"`
	Spread       float64 `json:"spread"`
	// Uses is the mean number of uses in a transaction.
	Uses float64 `json:"uses"`
	// Storage is the share of uses that go to slots.
	Storage float64 `json:"storage"`
	// Run is the mean number of slots used before the contract changes.
	Run float64 `json:"run"`
	// Repeats is the share of transactions that do what a recent one did.
	Repeats float64 `json:"repeats"`

	Accounts  Pool `json:"accounts"`
	Contracts Pool `json:"contracts"`
	Slots     Pool `json:"slots"` // of each contract

	// Every DriftEvery blocks, each pool's ranks drift by up to Drift places.
	Drift      int `json:"drift"`
	DriftEvery int `json:"drift_every"`

	// The shares of uses that write an account, write a slot, and clear a slot.
	AccountWrites float64 `json:"account_writes"`
	SlotWrites    float64 `json:"slot_writes"`
	SlotDeletes   float64 `json:"slot_deletes"`
}

// Pool is a set of hot keys with Mandelbrot-Zipf popularity.
type Pool struct {
	Size     int     `json:"size"`
	Exponent float64 `json:"exponent"`
	Shift    float64 `json:"shift"`
	// Cold is the share of draws that give a new key from outside the pool.
	Cold float64 `json:"cold"`
}

// Limits that keep a generator within about a gigabyte.
const (
	maxPool         = 10_000_000
	maxTransactions = 100_000
)

// Check returns an error that names the first setting that is out of range.
func (s TraceSettings) Check() error {
	return cmp.Or(
		within("blocks", s.Blocks, 1, 1_000_000_000),
		within("transactions", s.Transactions, 1, maxTransactions),
		within("spread", s.Spread, 0, 1),
		within("uses", s.Uses, 1, 100),
		within("storage", s.Storage, 0, 1),
		within("run", s.Run, 1, 1000),
		within("repeats", s.Repeats, 0, 1),
		s.Accounts.check("accounts"),
		s.Contracts.check("contracts"),
		s.Slots.check("slots"),
		within("drift", s.Drift, 0, maxPool),
		within("drift-every", s.DriftEvery, 1, 1_000_000_000),
		within("account writes", s.AccountWrites, 0, 1),
		within("slot writes and deletes", s.SlotWrites+s.SlotDeletes, 0, 1),
	)
}

func (p Pool) check(name string) error {
	return cmp.Or(
		within(name, p.Size, 1, maxPool),
		within("exponent", p.Exponent, 0, 100),
		within("shift", p.Shift, 0, maxPool),
		within("cold", p.Cold, 0, 1),
	)
}

func within[T int | float64](name string, value, low, high T) error {
	if value >= low && value <= high {
		return nil
	}
	return fmt.Errorf("%s is %v: want %d to %d", name, value, int(low), int(high))
}
