package devnet

import (
	"cmp"
	"context"
	"fmt"
	"iter"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/shallownode/shallownode/internal/lab/workload"
)

// FaultKind is a way to disturb a network.
type FaultKind string

// The kinds of fault.
const (
	KillFault      FaultKind = "kill"
	PartitionFault FaultKind = "partition"
	DelayFault     FaultKind = "delay"
)

// Fault is one disturbance. Its times count slots from the start of the run.
type Fault struct {
	Kind  FaultKind `json:"kind"`
	Nodes []string  `json:"nodes"`
	Start float64   `json:"start_slot"`
	End   float64   `json:"end_slot"`
	// DelaySlots is how long a DelayFault holds back each message.
	DelaySlots float64 `json:"delay_slots,omitempty"`
}

// clashes reports whether undoing one of two faults would undo the other.
func (f Fault) clashes(other Fault) bool {
	return f.Kind == other.Kind && (f.Kind == PartitionFault || f.Nodes[0] == other.Nodes[0])
}

// A step begins or ends a fault.
type step struct {
	Fault
	undo bool
}

func (s step) slot() float64 {
	if s.undo {
		return s.End
	}
	return s.Start
}

// schedule returns an endless series of steps in order of time, which depends
// on its arguments alone. Faults overlap, and the first three are one of each kind.
func schedule(seed uint64, nodes []string, retain int) iter.Seq[step] {
	return func(yield func(step) bool) {
		rng := workload.NewRand(^seed) // the load draws from seed
		kinds := []FaultKind{KillFault, DelayFault}
		if len(nodes) > 1 {
			kinds = append(kinds, PartitionFault)
		}
		rng.Shuffle(len(kinds), func(i, j int) { kinds[i], kinds[j] = kinds[j], kinds[i] })
		var active []Fault // by their ends
		for i, now := 0, 0.0; ; i++ {
			now += between(rng, 2, 8)
			for ; len(active) > 0 && active[0].End <= now; active = active[1:] {
				if !yield(step{active[0], true}) {
					return
				}
			}
			kind := kinds[rng.IntN(len(kinds))]
			if i < len(kinds) {
				kind = kinds[i]
			}
			fault := drawFault(rng, kind, now, nodes, retain)
			if slices.ContainsFunc(active, fault.clashes) {
				continue
			}
			if !yield(step{Fault: fault}) {
				return
			}
			active = append(active, fault)
			slices.SortStableFunc(active, func(a, b Fault) int { return cmp.Compare(a.End, b.End) })
		}
	}
}

func drawFault(rng *rand.Rand, kind FaultKind, now float64, nodes []string, retain int) Fault {
	fault := Fault{Kind: kind, Start: now, End: now + between(rng, 2, 12)}
	// One fault in five lasts long enough to outrun the caches that nodes retain.
	if outrun := float64(min(retain, 50)); rng.IntN(5) == 0 {
		fault.End += between(rng, 2*outrun, 3*outrun)
	}
	victims := 1
	switch kind {
	case PartitionFault:
		victims += rng.IntN(len(nodes) / 2)
	case DelayFault:
		fault.DelaySlots = between(rng, 0.25, 2)
	}
	for _, i := range rng.Perm(len(nodes))[:victims] {
		fault.Nodes = append(fault.Nodes, nodes[i])
	}
	return fault
}

// between draws in eighths of a slot, so that a fault may strike in the middle of one.
func between(rng *rand.Rand, least, most float64) float64 {
	return least + float64(rng.IntN(int(8*(most-least))+1))/8
}

// runChaos follows the schedule until ctx ends, and leaves the faults of that moment in place.
func (n *Network) runChaos(ctx context.Context) error {
	names := make([]string, len(n.members))
	for i, m := range n.members {
		names[i] = m.name
	}
	began := time.Now()
	for s := range schedule(n.config.Seed, names, n.config.Retain) {
		if !sleep(ctx, time.Until(began.Add(n.slots(s.slot())))) || ctx.Err() != nil {
			break
		}
		if err := n.take(ctx, s); err != nil && ctx.Err() == nil {
			return fmt.Errorf("at slot %v of the faults of seed %d: %w", s.slot(), n.config.Seed, err)
		}
	}
	return nil
}

func (n *Network) take(ctx context.Context, s step) error {
	if !s.undo {
		n.change(func() { n.faults = append(n.faults, s.Fault) })
	}
	switch {
	case s.Kind == KillFault && s.undo:
		return n.Restart(ctx, s.Nodes[0])
	case s.Kind == KillFault:
		return n.Kill(s.Nodes[0])
	case s.Kind == PartitionFault && s.undo:
		n.Heal()
		return nil
	case s.Kind == PartitionFault:
		return n.Partition(s.Nodes)
	case s.undo:
		return n.delay(s.Nodes[0], 0)
	}
	return n.delay(s.Nodes[0], n.slots(s.DelaySlots).Round(time.Millisecond))
}

func (n *Network) slots(count float64) time.Duration {
	return time.Duration(count * float64(n.config.BlockTime))
}
