package trace

import "fmt"

// source is the kind of record that an entry was made of.
type source byte

const (
	noSource source = iota // an empty block, or a block's header
	transactionLists
	accessTraces
	accessLists
	prestates
	prestateDiffs
	stateDiffs
	slotReads
	slotWrites
	accountReads
	accountWrites
	sourceCount
)

// sources says what each source is able to show.
var sources = [sourceCount]struct {
	name         string
	slots, reads bool
	ordered      bool // a transaction's uses come in the order of execution
	byCryo       bool // the table is one that cryo makes by tracing
}{
	transactionLists: {ordered: true},
	accessTraces:     {slots: true, reads: true, ordered: true},
	accessLists:      {name: "access list", slots: true, reads: true},
	prestates:        {name: "prestate", slots: true, reads: true},
	prestateDiffs:    {name: "diff", slots: true},
	stateDiffs:       {name: "stateDiff", slots: true},
	slotReads:        {slots: true, reads: true, byCryo: true},
	slotWrites:       {slots: true, byCryo: true},
	accountReads:     {reads: true, byCryo: true},
	accountWrites:    {byCryo: true},
}

// coverage finds out what a trace lacks. Of the whole it goes by the accesses,
// since a format that has room for reads may come without any. Of single blocks
// it goes by the sources, since a block may well have touched no slot.
type coverage struct {
	slots, code, slotReads, accountReads, writes bool
	withoutSlots, withoutReads                   int // blocks
}

func (c *coverage) addEntry(e *entry) {
	c.code = c.code || len(e.codes) > 0
	if c.slotReads && c.accountReads && c.writes {
		return
	}
	for i := range e.uses {
		use := &e.uses[i]
		c.slots, c.writes = c.slots || use.IsSlot, c.writes || use.Op != Read
		c.slotReads = c.slotReads || use.Op == Read && use.IsSlot
		c.accountReads = c.accountReads || use.Op == Read && !use.IsSlot
	}
}

func (c *coverage) addBlock(entries []entry) {
	var accessed, slots, reads, slotReads bool
	for i := range entries {
		s := entries[i].source
		accessed, slots, reads = accessed || s != noSource, slots || sources[s].slots, reads || sources[s].reads
		slotReads = slotReads || sources[s].slots && sources[s].reads
	}
	if accessed && !slots {
		c.withoutSlots++
	}
	if accessed && !reads || slots && !slotReads {
		c.withoutReads++
	}
}

func (c *coverage) lacks(blocks int) (notes []string) {
	switch {
	case !c.slots:
		notes = append(notes, "The input names no storage slots, so real blocks access more than is counted here.")
	case c.withoutSlots > 0:
		notes = append(notes, fmt.Sprintf("For %d of its %d blocks the input names no storage slots.", c.withoutSlots, blocks))
	}
	switch {
	case !c.slotReads && !c.accountReads:
		return append(notes, "The input shows no reads, so keys that were only read are missing.")
	case !c.slotReads && c.slots:
		return append(notes, "The input shows no reads of slots, so slots that were only read are missing.")
	case !c.accountReads:
		notes = append(notes, "The input shows no reads of accounts, so those that were only read, and without a slot, are missing.")
	}
	if c.withoutReads > 0 {
		notes = append(notes, fmt.Sprintf("For %d of its %d blocks the input shows no reads, or none of slots.", c.withoutReads, blocks))
	}
	if !c.writes {
		notes = append(notes, "The input shows no writes, so every access counts as a read.")
	}
	return notes
}
