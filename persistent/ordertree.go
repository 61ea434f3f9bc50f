package persistent

import "math/bits"

// orderTree is the [OrderTree] structure. The tree's leaves are numbered by
// position, and hold places; each place knows its position. So the order is
// independent of keys and values, and neither a get nor packing copies any.
type orderTree[K comparable, V any] struct {
	table[K, V]
	owner owner

	tree      sparse[leaves]
	positions sparse[[positionsPerPage]uint32] // by place
	next      uint32                           // the first position that was never used
	packAt    uint32                           // the position at which they run out
}

// These make pages of 128 bytes.
const (
	leavesPerPage    = 31
	positionsPerPage = 32
)

// leaves is a run of the order tree's leaves.
type leaves struct {
	used   uint32 // a bit for each
	places [leavesPerPage]uint32
}

func (t *orderTree[K, V]) each(yield func(K, V) bool) {
	for place := range t.order {
		if c := t.cell(place); !yield(c.key, c.value) {
			return
		}
	}
}

// order yields the held places, oldest first.
func (t *orderTree[K, V]) order(yield func(uint32) bool) {
	for _, p := range t.tree.each {
		for used := p.used; used != 0; used &= used - 1 {
			if !yield(p.places[bits.TrailingZeros32(used)]) {
				return
			}
		}
	}
}

func (t *orderTree[K, V]) fork() store[K, V] {
	f := *t
	f.owner = newOwner()
	return &f
}

func (t *orderTree[K, V]) get(key K) (value V, ok bool) {
	place, c := t.find(hashOf(key), &key)
	if c == nil {
		return value, false
	}
	t.vacate(place)
	t.push(place)
	t.packIfDue()
	return c.value, true
}

func (t *orderTree[K, V]) put(key K, value V) {
	place, held := t.set(t.owner, &key, value)
	if held {
		t.vacate(place)
	}
	t.push(place)
	t.packIfDue()
}

func (t *orderTree[K, V]) replace(key K, value V) bool { return t.update(t.owner, &key, value) }

func (t *orderTree[K, V]) delete(key K) bool {
	place, c := t.find(hashOf(key), &key)
	if c != nil {
		t.remove(place)
	}
	return c != nil
}

func (t *orderTree[K, V]) leftmost() uint32 {
	p := t.tree.first()
	return p.places[bits.TrailingZeros32(p.used)]
}

func (t *orderTree[K, V]) oldest() V            { return t.cell(t.leftmost()).value }
func (t *orderTree[K, V]) removeOldest() (K, V) { return t.remove(t.leftmost()) }

func (t *orderTree[K, V]) remove(place uint32) (K, V) {
	t.vacate(place)
	key, value := t.release(t.owner, place)
	if t.mostlyFree() {
		old := *t
		*t = orderTree[K, V]{owner: t.owner}
		refill(t, &old)
	}
	return key, value
}

// push puts a place in the next position.
func (t *orderTree[K, V]) push(place uint32) {
	p := t.tree.write(t.owner, t.next/leavesPerPage)
	p.used |= 1 << (t.next % leavesPerPage)
	p.places[t.next%leavesPerPage] = place
	t.positions.write(t.owner, place/positionsPerPage)[place%positionsPerPage] = t.next
	t.next++
}

// vacate clears a place's leaf.
func (t *orderTree[K, V]) vacate(place uint32) {
	position := t.positions.read(place / positionsPerPage)[place%positionsPerPage]
	p := t.tree.write(t.owner, position/leavesPerPage)
	if p.used &^= 1 << (position % leavesPerPage); p.used == 0 {
		t.tree.drop(t.owner, position/leavesPerPage)
	}
}

// packIfDue moves the entries to the left of a new tree, in the same order,
// once the positions have run out.
func (t *orderTree[K, V]) packIfDue() {
	if t.next < t.packAt {
		return
	}
	old := *t
	t.tree, t.next = sparse[leaves]{}, 0
	for place := range old.order {
		t.push(place)
	}
	t.packAt = t.next + packInterval(t.len())
}
