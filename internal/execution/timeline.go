package execution

// A timeline is one value through a block, as its access list tells it.
type timeline[V comparable] struct {
	start   V // in the parent's state
	changes []dated[V]
}

// dated is a value as a step leaves it.
type dated[V comparable] struct {
	step  uint32
	value V
}

// changesBefore returns how many changes are those of earlier steps.
func (t *timeline[V]) changesBefore(step uint32) int {
	low, high := 0, len(t.changes)
	for low < high {
		if middle := (low + high) / 2; t.changes[middle].step < step {
			low = middle + 1
		} else {
			high = middle
		}
	}
	return low
}

// after returns the value after a number of changes, which the caller must not modify.
func (t *timeline[V]) after(changes int) *V {
	if changes == 0 {
		return &t.start
	}
	return &t.changes[changes-1].value
}

// before returns the value that a step finds.
func (t *timeline[V]) before(step uint32) *V { return t.after(t.changesBefore(step)) }

func (t *timeline[V]) final() *V { return t.after(len(t.changes)) }

// tells reports whether the timeline has a step end on a value, by a change or without one.
func (t *timeline[V]) tells(step uint32, value V, changed bool) bool {
	n := t.changesBefore(step + 1)
	return *t.after(n) == value && changed == (n > 0 && t.changes[n-1].step == step)
}
