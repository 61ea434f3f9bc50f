package proof

import (
	"github.com/ethereum/go-ethereum/common"

	"github.com/shallownode/shallownode/internal/hardware/prefetch"
)

// A scout brings the paths of some keys into the processor's cache, just before
// they are updated or pruned. It affects nothing but speed.
//
// Going down one path is mostly waiting, because only a node tells where the next
// one lies. The paths of different keys do not wait for each other, though. So a
// scout takes one step along each in turn, asks for what the next step will read,
// and has it by the time that it comes round again.
type scout struct {
	nodes   partTable // of the witness; nil to stop where the trie holds no more
	copying bool      // the encodings of held nodes will be read too
	count   int
	trails  [keysPerJob]trail
}

// A trail is the scout's place on one path. The first of these fields that is set
// has been asked for.
type trail struct {
	held *node
	hash *common.Hash // as yet unread, in the parent's encoding
	part *common.Hash // its entry in the witness's table
	enc  []byte

	key   *common.Hash
	depth int
}

// add lists the keys that lie under a node, which is either held or named by an
// item. It passes over more than a job's keys: they will be cut into jobs.
func (s *scout) add(it item, held *node, changes []Change, depth int) {
	if s.count+len(changes) > len(s.trails) {
		return
	}
	start := trail{held: held, depth: depth}
	if held == nil {
		if len(it) != hashItemBytes || s.nodes == nil {
			return
		}
		start.hash = (*common.Hash)(it[1:])
	}
	for i := range changes {
		start.key = &changes[i].Key
		s.trails[s.count] = start
		s.count++
	}
}

// run follows the listed keys as far as branches lead.
func (s *scout) run() {
	for s.count > 0 {
		going := 0
		var last *node
		for i := range s.count {
			t := &s.trails[i]
			if s.copying && t.held != nil && t.held != last {
				last = t.held
				prefetch.Bytes(last.enc())
			}
			if s.step(t) {
				s.trails[going] = *t
				going++
			}
		}
		s.count = going
	}
}

// step reports whether the trail goes on.
func (s *scout) step(t *trail) bool {
	var v view
	switch {
	case t.held != nil:
		v = t.held.view()
	case t.hash != nil:
		t.hash, t.part = nil, t.hash
		prefetch.At(&s.nodes[s.nodes.home(t.part)], 128)
		return true
	case t.part != nil:
		t.part, t.enc = nil, s.nodes.find(t.part).bytes
		prefetch.Bytes(t.enc)
		return t.enc != nil
	default:
		v.enc = t.enc
		v.children = quickChildren(&v)
	}
	if !v.isBranch() || v.embeds || t.depth == keyNibbles {
		return false
	}
	nibble := nibbleAt(t.key, t.depth)
	t.depth++
	if t.held = t.held.kid(nibble); t.held != nil {
		t.held.prefetch()
		return true
	}
	it := v.child(nibble)
	if len(it) != hashItemBytes || s.nodes == nil {
		return false
	}
	t.hash = (*common.Hash)(it[1:])
	prefetch.Bytes(it)
	return true
}

// quickChildren returns the children of what may be any bytes, if they look like
// a branch that embeds none, and otherwise 0.
func quickChildren(v *view) uint16 {
	if head := v.headBytes(); len(v.enc) > head {
		if children, ok := plainBranch(v.enc[head:]); ok {
			return children
		}
	}
	return 0
}
