package evict

// none stands for no key.
const none Key = -1

// queue numbers the queues of one cache from 1.
type queue uint8

const absent queue = 0

const maxQueues = 3

// queues are doubly linked lists of keys. A key is in at most one of them.
type queues struct {
	blockless
	links []link // by key
	ends  [maxQueues + 1]struct {
		oldest, newest Key // meaningless while len is 0
		len            int
	}
}

type link struct {
	older, newer Key
	in           queue
}

func newQueues(keys int) queues { return queues{links: make([]link, keys)} }

func (q *queues) where(k Key) queue { return q.links[k].in }
func (q *queues) size(in queue) int { return q.ends[in].len }

// push makes an absent key the newest of a queue.
func (q *queues) push(to queue, k Key) {
	ends := &q.ends[to]
	if ends.len == 0 {
		ends.oldest, ends.newest = k, none
	} else {
		q.links[ends.newest].newer = k
	}
	q.links[k] = link{older: ends.newest, newer: none, in: to}
	ends.newest = k
	ends.len++
}

func (q *queues) remove(k Key) {
	l := &q.links[k]
	ends := &q.ends[l.in]
	if l.older == none {
		ends.oldest = l.newer
	} else {
		q.links[l.older].newer = l.newer
	}
	if l.newer == none {
		ends.newest = l.older
	} else {
		q.links[l.newer].older = l.older
	}
	l.in = absent
	ends.len--
}

// pop removes the oldest key of a queue that is not empty.
func (q *queues) pop(from queue) Key {
	k := q.ends[from].oldest
	q.remove(k)
	return k
}
