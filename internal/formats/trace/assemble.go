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
		total int
	)
	ordered, inOwnOrder := true, true
	for _, e := range entries {
		block.Codes, total = append(block.Codes, e.codes...), total+len(e.uses)
		ordered = ordered && (sources[e.source].ordered || e.ofBlock && len(e.uses) == 0)
		if e.ofBlock {
			block.Transactions = max(block.Transactions, int(e.transactions))
			loose = append(loose, e.uses...)
			continue
		}
		inOwnOrder = inOwnOrder && e.source == accessTraces
		txs.add(e)
	}
	positioned := txs.sort()
	uses := make([]Access, 0, total)
	for _, tx := range txs.list {
		for i, part := range tx.parts {
			if !slices.ContainsFunc(tx.parts[:min(i, maxVersions)], func(earlier entry) bool { return slices.Equal(earlier.uses, part.uses) }) {
				uses = append(uses, part.uses...)
			}
		}
	}
	if ordered && (positioned || inOwnOrder) && len(uses) > 0 {
		block.Sequence = uses
	}
	block.Transactions = max(block.Transactions, txs.count())
	block.Accesses = distinct(append(uses, loose...))
	slices.SortStableFunc(block.Codes, func(a, b Code) int { return a.Address.Cmp(b.Address) })
	block.Codes = slices.CompactFunc(block.Codes, func(a, b Code) bool { return a.Address == b.Address })
	return block
}

// transactionSet groups a block's entries by transaction.
type transactionSet struct {
	list       []transaction
	byID       map[tag]int
	byPosition map[uint64]int
}

// transaction is the entries that share a hash or an index.
type transaction struct {
	parts    []entry
	position uint64
}

func (s *transactionSet) add(e entry) {
	if s.byID == nil {
		s.byID, s.byPosition = make(map[tag]int), make(map[uint64]int)
	}
	i, known := s.byID[e.id]
	if !known {
		i, known = s.byPosition[e.position]
	}
	if !known {
		i, s.list = len(s.list), append(s.list, transaction{})
	}
	if e.id != 0 {
		s.byID[e.id] = i
	}
	tx := &s.list[i]
	if e.position != 0 {
		s.byPosition[e.position], tx.position = i, e.position
	}
	if last := len(tx.parts) - 1; known && e.source == accessTraces && tx.parts[last].file == e.file {
		tx.parts[last].uses = append(tx.parts[last].uses, e.uses...)
		return
	}
	tx.parts = append(tx.parts, e)
}

// sort puts the transactions in the block's order, if that is known.
func (s *transactionSet) sort() (known bool) {
	if slices.ContainsFunc(s.list, func(tx transaction) bool { return tx.position == 0 }) {
		return false
	}
	slices.SortStableFunc(s.list, func(a, b transaction) int { return cmp.Compare(a.position, b.position) })
	return true
}

// count returns the least number of transactions that explains the entries. Two
// sources that share neither hashes nor indices still describe the same ones.
func (s *transactionSet) count() int {
	var bySource [sourceCount]int
	for _, tx := range s.list {
		var has [sourceCount]bool
		for i := range tx.parts {
			if source := tx.parts[i].source; !has[source] {
				has[source] = true
				bySource[source]++
			}
		}
	}
	return max(len(s.byID), len(s.byPosition), slices.Max(bySource[:]))
}
