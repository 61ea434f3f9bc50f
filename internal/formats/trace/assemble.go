package trace

import (
	"cmp"
	"slices"
)

// maxVersions is how many earlier records of a transaction a further one is
// compared with, to see if it is a repeat.
const maxVersions = 16

// assemble makes a block of its entries, which are in the order of reading.
// Accesses are a set, so overlapping files add nothing to them. Transactions
// and Sequence stay right because repeats are recognised by hash or by index.
func assemble(number uint64, entries []entry) *Block {
	block := &Block{Number: number}
	var (
		txs   transactionSet
		loose []Access
	)
	positioned, fragments, ordered := true, true, true
	for _, e := range entries {
		block.Codes = append(block.Codes, e.codes...)
		ordered = ordered && (e.shape >= transaction || e.shape == wholeBlock && len(e.uses) == 0)
		if e.shape == wholeBlock {
			block.Transactions = max(block.Transactions, int(e.transactions))
			loose = append(loose, e.uses...)
			continue
		}
		positioned, fragments = positioned && e.position != 0, fragments && e.shape == fragment
		txs.add(e)
	}
	if positioned {
		slices.SortStableFunc(txs.list, func(a, b []entry) int { return cmp.Compare(a[0].position, b[0].position) })
	}
	var uses []Access
	for _, parts := range txs.list {
		for i, part := range parts {
			if !slices.ContainsFunc(parts[:min(i, maxVersions)], func(earlier entry) bool { return slices.Equal(earlier.uses, part.uses) }) {
				uses = append(uses, part.uses...)
			}
		}
	}
	if ordered && (positioned || fragments) {
		block.Sequence = uses
	}
	block.Transactions = max(block.Transactions, len(txs.list))
	block.Accesses = distinct(append(slices.Clip(uses), loose...))
	slices.SortStableFunc(block.Codes, func(a, b Code) int { return a.Address.Cmp(b.Address) })
	block.Codes = slices.CompactFunc(block.Codes, func(a, b Code) bool { return a.Address == b.Address })
	return block
}

// transactionSet groups a block's entries by transaction.
type transactionSet struct {
	list             [][]entry
	byID, byPosition map[uint64]int
}

func (s *transactionSet) add(e entry) {
	if s.byID == nil {
		s.byID, s.byPosition = make(map[uint64]int), make(map[uint64]int)
	}
	i, known := s.byID[e.id]
	if !known {
		// Two hashes are two transactions, whatever their indices say.
		i, known = s.byPosition[e.position]
		known = known && (e.id == 0 || s.list[i][0].id == 0)
	}
	if !known {
		i, s.list = len(s.list), append(s.list, nil)
	}
	if e.id != 0 {
		s.byID[e.id] = i
	}
	if e.position != 0 {
		s.byPosition[e.position] = i
	}
	parts := s.list[i]
	if last := len(parts) - 1; known && e.shape == fragment && parts[last].file == e.file {
		parts[last].uses = append(parts[last].uses, e.uses...)
		return
	}
	s.list[i] = append(parts, e)
}
