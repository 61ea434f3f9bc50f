package state

import (
	"slices"

	"github.com/shallownode/shallownode/internal/lab/sim/evict"
)

// Prefetch names a policy that loads keys before a block runs.
type Prefetch string

// The prefetch policies. Perogamvros built ReadAhead and TopK, and proposed the
// other three.
const (
	None      Prefetch = "none"
	ReadAhead Prefetch = "readahead"
	TopK      Prefetch = "topk"
	Adaptive  Prefetch = "adaptive" // TopK, under an adaptiveBudget
	Markov    Prefetch = "markov"
	Vote      Prefetch = "vote" // among ReadAhead, TopK and Markov
)

func (p Prefetch) usesProfile() bool { return p == TopK || p == Adaptive || p == Vote }
func (p Prefetch) looksAhead() bool  { return p == ReadAhead || p.usesProfile() }

// predictor names keys to load, each once, the most promising first.
type predictor interface {
	// predict is called for every block in turn. Its result lasts until the
	// next call.
	predict(block int) []evict.Key
}

// newPredictor returns nil for None.
func newPredictor(log *accessLog, profile hotSlots, p Point) predictor {
	switch p.Prefetch {
	case ReadAhead:
		return &readAhead{forecast: newForecast(log), blocks: p.Lookahead}
	case TopK, Adaptive:
		return &topK{forecast: newForecast(log), blocks: p.Lookahead, k: p.TopK, profile: profile}
	case Markov:
		return &markov{forecast: newForecast(log), counts: make(map[transition]int32), likeliest: make([]successor, log.keys())}
	case Vote:
		v := &vote{forecast: newForecast(log), quorum: p.Quorum, votes: make([]uint8, log.keys())}
		for _, p.Prefetch = range []Prefetch{ReadAhead, TopK, Markov} {
			v.voters = append(v.voters, newPredictor(log, profile, p))
		}
		return v
	}
	return nil
}

// forecast collects a predictor's keys.
type forecast struct {
	log   *accessLog
	named []evict.Key
	seen  *keySet
}

func newForecast(log *accessLog) forecast {
	return forecast{log: log, seen: newKeySet(log.keys())}
}

func (f *forecast) begin() {
	f.named = f.named[:0]
	f.seen.clear()
}

// name reports whether the key is new to the forecast.
func (f *forecast) name(k evict.Key) bool {
	isNew := f.seen.add(k)
	if isNew {
		f.named = append(f.named, k)
	}
	return isNew
}

// readAhead names what the next blocks access.
type readAhead struct {
	forecast
	blocks int
}

func (r *readAhead) predict(block int) []evict.Key {
	r.begin()
	for _, k := range r.log.span(block, r.blocks) {
		r.name(k)
	}
	return r.named
}

// topK names the contracts whose storage the next blocks access, then the most
// used slot of each, then the second, up to k.
type topK struct {
	forecast
	blocks, k int
	profile   hotSlots
}

func (t *topK) predict(block int) []evict.Key {
	t.begin()
	var lists [][]evict.Key
	for _, k := range t.log.span(block, t.blocks) {
		if contract := t.log.owner[k]; contract != k && t.name(contract) {
			lists = append(lists, t.profile[contract])
		}
	}
	for rank := 0; rank < t.k && len(lists) > 0; rank++ {
		lists = slices.DeleteFunc(lists, func(slots []evict.Key) bool { return len(slots) <= rank })
		for _, slots := range lists {
			t.name(slots[rank])
		}
	}
	return t.named
}

// markov learns, from the blocks that have run, which key most often follows
// each key. From each key of the last block, the latest first, it follows such
// links for as long as they lead to new keys. It names no more keys than that
// block had accesses.
type markov struct {
	forecast
	counts    map[transition]int32
	likeliest []successor // by key
}

type transition struct{ from, to evict.Key }

type successor struct {
	key   evict.Key
	count int32
}

// minSupport is how often a transition must have occurred to be followed. Most
// occur once and never again.
const minSupport = 2

func (m *markov) predict(block int) []evict.Key {
	m.begin()
	if block == 0 {
		return nil
	}
	last := m.log.span(block-1, 1)
	// One access more, where there is one, links the last two blocks.
	past := m.log.span(0, block)
	m.learn(past[max(0, len(past)-len(last)-1):])

	for _, k := range last {
		m.seen.add(k)
	}
	for _, k := range slices.Backward(last) {
		next := m.likeliest[k]
		for len(m.named) < len(last) && next.count >= minSupport && m.name(next.key) {
			next = m.likeliest[next.key]
		}
	}
	return m.named
}

func (m *markov) learn(accesses []evict.Key) {
	for i := 1; i < len(accesses); i++ {
		t := transition{accesses[i-1], accesses[i]}
		if t.from == t.to {
			continue
		}
		count := m.counts[t] + 1
		m.counts[t] = count
		if count >= m.likeliest[t.from].count {
			m.likeliest[t.from] = successor{t.to, count}
		}
	}
}

// vote names the keys that a quorum of its voters name.
type vote struct {
	forecast
	voters []predictor
	quorum int
	votes  []uint8 // by key; valid for those in seen
}

func (v *vote) predict(block int) []evict.Key {
	v.begin()
	for _, voter := range v.voters {
		for _, k := range voter.predict(block) {
			if v.seen.add(k) {
				v.votes[k] = 0
			}
			if v.votes[k]++; int(v.votes[k]) == v.quorum {
				v.named = append(v.named, k)
			}
		}
	}
	return v.named
}

// adaptiveBudget returns the next block's budget, given how many keys were
// loaded for this block and how many prefetched keys it used. If more than
// maxWaste went unused, the budget is half of what was loaded. If not, and it
// was spent, it grows by a quarter.
func adaptiveBudget(budget, loaded, used int, maxWaste float64) int {
	switch {
	case float64(loaded-used) > maxWaste*float64(loaded):
		return max(1, loaded/2)
	case loaded == budget:
		return budget + max(1, budget/4)
	default:
		return budget
	}
}
