package persistent

import "slices"

type pair struct{ key, value int }

// A policy makes a cache, and says how the model should behave to match it.
type policy struct {
	name  string
	build func(Structure, int) Cache[int, int]
}

var policies = []policy{
	{"lru", NewLRU[int, int]},
	{"fifo", NewFIFO[int, int]},
	{"recent", NewRecent[int, int]},
}

// model is a cache as plain as can be: a list, oldest first.
type model struct {
	policy  string
	limit   int
	now     int
	entries []modelEntry
}

type modelEntry struct {
	pair
	touched int
}

func (m model) begin() *model {
	m.entries = slices.Clone(m.entries)
	m.now++
	return &m
}

func (m *model) index(key int) int {
	return slices.IndexFunc(m.entries, func(e modelEntry) bool { return e.key == key })
}

func (m *model) peek(key int) (int, bool) {
	if i := m.index(key); i >= 0 {
		return m.entries[i].value, true
	}
	return 0, false
}

func (m *model) get(key int) (int, bool) {
	value, ok := m.peek(key)
	if ok {
		m.put(key, value)
	}
	return value, ok
}

func (m *model) put(key, value int) {
	if m.policy == "fifo" && m.replace(key, value) {
		return
	}
	m.delete(key)
	m.entries = append(m.entries, modelEntry{pair{key, value}, m.now})
}

func (m *model) replace(key, value int) bool {
	i := m.index(key)
	if i >= 0 {
		m.entries[i].value = value
	}
	return i >= 0
}

func (m *model) delete(key int) bool {
	i := m.index(key)
	if i >= 0 {
		m.entries = slices.Delete(m.entries, i, i+1)
	}
	return i >= 0
}

func (m *model) due() bool {
	if m.policy == "recent" {
		return len(m.entries) > 0 && m.entries[0].touched <= m.now-m.limit
	}
	return len(m.entries) > m.limit
}

func (m *model) evict() (key, value int, ok bool) {
	if !m.due() {
		return 0, 0, false
	}
	return m.removeOldest()
}

func (m *model) removeOldest() (key, value int, ok bool) {
	if len(m.entries) == 0 {
		return 0, 0, false
	}
	oldest := m.entries[0]
	m.entries = m.entries[1:]
	return oldest.key, oldest.value, true
}

func (m *model) freeze() {
	for m.due() {
		m.removeOldest()
	}
}

func (m *model) pairs() (pairs []pair) {
	for _, e := range m.entries {
		pairs = append(pairs, e.pair)
	}
	return pairs
}
