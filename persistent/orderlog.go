package persistent

import (
	"math/bits"
	"slices"
)

// orderLog is the [OrderLog] structure. It rests on the fact that eviction needs
// the order of the old entries only, and that nothing can make an entry older.
//
// The queue lists the entries as they stood at the last packing. A touch sets
// the entry's bit in stale and appends to the log; it writes neither the queue
// nor the index. Eviction takes the queue's first record that is not stale.
// Packing folds the log into a new queue, when the log has grown long or the
// queue has run dry.
//
// An entry's place is a small number that it keeps while it is held. The order
// is made of such numbers, so it keeps no key or value alive.
type orderLog[K comparable, V any] struct {
	owner owner
	index trie[K, V]

	queue []record // oldest first; shared, never written
	stale sparse[stalePage]

	log  segment
	room uint32 // how many more records until packing

	// Places are reused only after packing, when no record names them any more.
	taken     bitmap // as at the last packing; shared, never written
	nextPlace uint32 // none below it is free
}

// A record says that an entry was touched, or that it was deleted.
type record struct {
	hash, place uint32
}

// deleted is set in the place of a deletion's record.
const deleted = 1 << 31

// A segment is the end of a log. Forks share the segments before it.
type segment struct {
	prev    *segment
	records []record
}

// Segments double in length, so that small batches waste little.
const minSegment, maxSegment = 16, 128

// stalePage is 128 bytes, with its owner.
type stalePage [15]uint64

const stalePageBits = uint32(len(stalePage{}) * 64)

func (l *orderLog[K, V]) len() int             { return l.index.size }
func (l *orderLog[K, V]) peek(key K) (V, bool) { return l.index.get(key) }

func (l *orderLog[K, V]) each(yield func(K, V) bool) {
	for _, r := range l.order() {
		if e := l.index.findPlace(r.hash, r.place); !yield(e.key, e.value) {
			return
		}
	}
}

func (l *orderLog[K, V]) fork() store[K, V] {
	f := *l
	f.owner = newOwner()
	if len(l.log.records) > 0 {
		// A copy, because a pointer into l would keep l's index alive.
		last := l.log
		f.log = segment{prev: &last}
	}
	return &f
}

func (l *orderLog[K, V]) get(key K) (value V, ok bool) {
	e := l.index.find(hashOf(key), &key)
	if e == nil {
		return value, false
	}
	l.markStale(e.place)
	l.append(record{e.hash, e.place})
	return e.value, true
}

func (l *orderLog[K, V]) put(key K, value V) {
	hash := hashOf(key)
	if e := l.index.find(hash, &key); e != nil {
		l.index.update(l.owner, e, value, e.place)
		l.markStale(e.place)
		l.append(record{hash, e.place})
		return
	}
	place := l.taken.nextClear(l.nextPlace)
	l.nextPlace = place + 1
	l.index.insert(l.owner, &entry[K, V]{value: value, hash: hash, place: place, key: key})
	l.append(record{hash, place})
}

func (l *orderLog[K, V]) replace(key K, value V) bool {
	e := l.index.find(hashOf(key), &key)
	if e != nil {
		l.index.update(l.owner, e, value, e.place)
	}
	return e != nil
}

func (l *orderLog[K, V]) delete(key K) bool {
	e := l.index.find(hashOf(key), &key)
	if e != nil {
		l.index.remove(l.owner, e)
		l.markStale(e.place)
		l.append(record{e.hash, e.place | deleted})
	}
	return e != nil
}

// front brings the oldest entry to the front of the queue, and returns it.
func (l *orderLog[K, V]) front() *entry[K, V] {
	for len(l.queue) > 0 && l.isStale(l.queue[0].place) {
		l.queue = l.queue[1:]
	}
	if len(l.queue) == 0 {
		l.pack()
	}
	return l.index.findPlace(l.queue[0].hash, l.queue[0].place)
}

func (l *orderLog[K, V]) oldest() V { return l.front().value }

func (l *orderLog[K, V]) removeOldest() (K, V) {
	e := l.front()
	l.queue = l.queue[1:]
	l.index.remove(l.owner, e)
	return e.key, e.value
}

func (l *orderLog[K, V]) isStale(place uint32) bool {
	p := l.stale.read(place / stalePageBits)
	return p != nil && bitmap(p[:]).has(place%stalePageBits)
}

func (l *orderLog[K, V]) markStale(place uint32) {
	p := l.stale.write(l.owner, place/stalePageBits)
	bitmap(p[:]).set(place % stalePageBits)
}

// append logs a change that the index already has.
func (l *orderLog[K, V]) append(r record) {
	if n := len(l.log.records); n == cap(l.log.records) {
		if n > 0 {
			full := l.log
			l.log.prev = &full
		}
		l.log.records = make([]record, 0, min(max(2*n, minSegment), maxSegment))
	}
	l.log.records = append(l.log.records, r)
	if l.room == 0 {
		l.pack()
	} else {
		l.room--
	}
}

// places returns a bound on the places that records name.
func (l *orderLog[K, V]) places() uint32 {
	return max(l.nextPlace, uint32(len(l.taken))*64)
}

// order returns a record for each entry, oldest first. Read backwards, the
// first record to name a place is the one that counts.
func (l *orderLog[K, V]) order() []record {
	order := make([]record, l.index.size)
	seen := newBitmap(l.places())
	missing := len(order)
	collect := func(records []record) {
		for _, r := range slices.Backward(records) {
			if missing == 0 {
				return
			}
			// Whether a record counts is as good as random, so this does not branch
			// on it: one that does not is overwritten by the next.
			order[missing-1] = r
			missing -= int(seen.set(r.place&^deleted) &^ (r.place / deleted))
		}
	}
	for s := &l.log; s != nil; s = s.prev {
		collect(s.records)
	}
	collect(l.queue)
	return order
}

func (l *orderLog[K, V]) pack() {
	l.queue = l.order()
	places := l.places()
	if int(places/64) > len(l.queue)+minPackInterval {
		// The cache has shrunk so far that its bitmaps would outweigh it.
		l.renumber()
		places = uint32(len(l.queue))
	}
	l.taken, l.nextPlace = newBitmap(places), 0
	for _, r := range l.queue {
		l.taken.set(r.place)
	}
	l.stale, l.log, l.room = sparse[stalePage]{}, segment{}, packInterval(len(l.queue))
}

// renumber gives the entries of a new queue the lowest places.
func (l *orderLog[K, V]) renumber() {
	old := l.index
	l.index = trie[K, V]{}
	for i, r := range l.queue {
		e := *old.findPlace(r.hash, r.place)
		e.place, l.queue[i].place = uint32(i), uint32(i)
		l.index.insert(l.owner, &e)
	}
}

// A bitmap is a set of small numbers.
type bitmap []uint64

func newBitmap(size uint32) bitmap { return make(bitmap, (size+63)/64) }

func (b bitmap) has(i uint32) bool { return b[i/64]>>(i%64)&1 != 0 }

// set adds i, and returns 1 if it is new, else 0.
func (b bitmap) set(i uint32) uint32 {
	word := b[i/64]
	b[i/64] = word | 1<<(i%64)
	return uint32(^word >> (i % 64) & 1)
}

// nextClear returns the lowest number from i on that is not in the set.
func (b bitmap) nextClear(i uint32) uint32 {
	for ; int(i/64) < len(b); i = i/64*64 + 64 {
		if free := ^b[i/64] >> (i % 64); free != 0 {
			return i + uint32(bits.TrailingZeros64(free))
		}
	}
	return i
}
