package trace

// indices knows the tables whose transaction indices say nothing. cryo traces each
// transaction of its --txs alone, and so writes 0 for all of them.
type indices struct {
	counted []bool // by file: some row has an index other than 0
}

// drop takes a block's entries. Where such a table has several transactions at
// index 0, it leaves them to be told apart by their hashes.
func (x indices) drop(entries []entry) []entry {
	suspect := func(e *entry) bool {
		return sources[e.source].byCryo && e.id != 0 && e.position == 1 && !x.counted[e.file]
	}
	hashes := make(map[uint32]*sole[tag])
	for i := range entries {
		if e := &entries[i]; suspect(e) {
			soleAt(hashes, e.file).add(e.id)
		}
	}
	for i := range entries {
		if e := &entries[i]; suspect(e) && hashes[e.file].many {
			e.position = 0
		}
	}
	return entries
}
