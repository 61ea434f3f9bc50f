package persistent

import "slices"

// orderLog is the [OrderLog] structure. It rests on the fact that eviction needs
// the order of the old entries only, and that nothing can make an entry older.
//
// The order is made of places: the numbers that the [table] gives to keys. The
// queue lists them as they stood at the last packing, and is never written, so
// all versions since then share it. A touch sets the place's bit in stale and
// appends the place to the log. Here 4, 2 and 4 again were touched:
//
//	queue   7  4  9  2  5          log   4  2  4
//	stale      ×     ×
//	order   7     9     5                   2  4          oldest first
//
// Eviction takes the queue's first place that is not stale, and never reads the
// log. Packing writes that order out as a new queue, with an empty log, when the
// log has grown long or the queue has run dry. So a touch costs a bit and four
// bytes, and a fork copies only the pages of stale that it changes.
type orderLog[K comparable, V any] struct {
	table[K, V]
	owner owner

	queue []uint32 // oldest first; shared, never written
	stale sparse[stalePage]
	log   segment
	room  uint32 // how many more records the log takes before packing
}

// A segment is the end of a log. Forks share the segments before it.
type segment struct {
	prev    *segment
	records []uint32 // places that were touched, or deleted
}

// deleted marks the record of a deletion.
const deleted = 1 << 31

// Segments double in length, so that small batches waste little.
const minSegment, maxSegment = 32, 256

type stalePage [16]uint64

const stalePageBits = uint32(len(stalePage{}) * 64)

func (l *orderLog[K, V]) each(yield func(K, V) bool) {
	for _, place := range l.order() {
		if c := l.cell(place); !yield(c.key, c.value) {
			return
		}
	}
}

func (l *orderLog[K, V]) fork() store[K, V] {
	f := *l
	f.owner = newOwner()
	f.log = l.log.next(0)
	return &f
}

func (l *orderLog[K, V]) get(key K) (value V, ok bool) {
	place, c := l.find(hashOf(key), &key)
	if c == nil {
		return value, false
	}
	l.record(place)
	return c.value, true
}

func (l *orderLog[K, V]) put(key K, value V) {
	place, _ := l.set(l.owner, &key, value)
	l.record(place)
}

func (l *orderLog[K, V]) replace(key K, value V) bool { return l.update(l.owner, &key, value) }

func (l *orderLog[K, V]) delete(key K) bool {
	place, c := l.find(hashOf(key), &key)
	if c != nil {
		l.release(l.owner, place)
		l.record(place | deleted)
		l.shrinkIfDue()
	}
	return c != nil
}

// front brings the oldest entry's place to the front of the queue, and returns it.
func (l *orderLog[K, V]) front() uint32 {
	for len(l.queue) > 0 && l.isStale(l.queue[0]) {
		l.queue = l.queue[1:]
	}
	if len(l.queue) == 0 {
		l.pack()
	}
	return l.queue[0]
}

func (l *orderLog[K, V]) oldest() V { return l.cell(l.front()).value }

func (l *orderLog[K, V]) removeOldest() (K, V) {
	key, value := l.release(l.owner, l.front())
	l.queue = l.queue[1:]
	l.shrinkIfDue()
	return key, value
}

func (l *orderLog[K, V]) shrinkIfDue() {
	if l.mostlyFree() {
		old := *l
		*l = orderLog[K, V]{owner: l.owner}
		refill(l, &old)
	}
}

func (l *orderLog[K, V]) isStale(place uint32) bool {
	p := l.stale.read(place / stalePageBits)
	return p != nil && bitmap(p[:]).has(place%stalePageBits)
}

// record logs a change that the table already has.
func (l *orderLog[K, V]) record(r uint32) {
	place := r &^ deleted
	bitmap(l.stale.write(l.owner, place/stalePageBits)[:]).set(place % stalePageBits)
	if n := len(l.log.records); n == cap(l.log.records) {
		l.log = l.log.next(min(max(2*n, minSegment), maxSegment))
	}
	l.log.records = append(l.log.records, r)
	if l.room == 0 {
		l.pack()
	} else {
		l.room--
	}
}

// next returns an empty segment that continues s. It links to a copy, because a
// pointer into an orderLog would keep that version's table alive.
func (s segment) next(capacity int) segment {
	next := segment{s.prev, make([]uint32, 0, capacity)}
	if len(s.records) > 0 {
		next.prev = &segment{s.prev, s.records}
	}
	return next
}

// order returns the held places, oldest first. Read backwards, the first record
// to name a place is the one that counts.
func (l *orderLog[K, V]) order() []uint32 {
	order := make([]uint32, l.len())
	seen := make(bitmap, l.places/64+1)
	missing := len(order)
	for s := &l.log; s != nil; s = s.prev {
		missing = collect(order[:missing], seen, s.records)
	}
	collect(order[:missing], seen, l.queue)
	return order
}

// collect fills order from the end with the records that count, and returns how
// much of it is left to fill.
func collect(order []uint32, seen bitmap, records []uint32) int {
	missing := len(order)
	for _, r := range slices.Backward(records) {
		if missing == 0 {
			break
		}
		// Whether a record counts is as good as random, so this does not branch on
		// it: one that does not is overwritten by the next.
		order[missing-1] = r
		missing -= int(seen.set(r&^deleted) &^ (r / deleted))
	}
	return missing
}

func (l *orderLog[K, V]) pack() {
	l.queue = l.order()
	l.stale, l.log, l.room = sparse[stalePage]{}, segment{}, packInterval(l.len())
}

// A bitmap is a set of small numbers.
type bitmap []uint64

func (b bitmap) has(i uint32) bool { return b[i/64]>>(i%64)&1 != 0 }

// set adds i, and returns 1 if it is new, else 0.
func (b bitmap) set(i uint32) uint32 {
	word := b[i/64]
	b[i/64] = word | 1<<(i%64)
	return uint32(^word >> (i % 64) & 1)
}
