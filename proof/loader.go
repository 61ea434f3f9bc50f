package proof

import (
	"sync"

	"github.com/ethereum/go-ethereum/common"

	"github.com/shallownode/shallownode/internal/hardware/prefetch"
)

// loader finds the nodes of a trie.
type loader struct {
	owner common.Hash
	src   Source    // may be nil
	nodes partTable // of src, if that is a witness's index or records one
	read  marks     // of src, if that records
	path  []byte    // scratch
}

func newLoader(src Source) loader {
	switch src := src.(type) {
	case *index:
		return loader{src: src, nodes: src.nodes}
	case *Recorder:
		return loader{src: src, nodes: src.table, read: src.read}
	}
	return loader{src: src}
}

// another returns a loader of the same trie for another goroutine. The source
// must have come from forSharing.
func (l *loader) another() loader {
	return loader{owner: l.owner, src: l.src, nodes: l.nodes, read: l.read}
}

// load returns the node at a path. Its parent may hold it. If not, it names it
// by an item that is not empty.
func (l *loader) load(it item, held *node, key *common.Hash, depth int) (view, error) {
	switch {
	case held != nil:
		return held.view(), nil
	case it.isEmbedded():
		f, err := checkNode(it, depth) // it has passed once, with its parent
		return view{it, f}, err
	}
	return l.loadHashed((*common.Hash)(it[1:]), key, depth)
}

func (l *loader) loadHashed(hash, key *common.Hash, depth int) (view, error) {
	enc, err := l.fetch(hash, key, depth)
	if err != nil {
		return view{}, err
	}
	prefetch.Bytes(enc)
	f, err := checkNode(enc, depth)
	if err != nil {
		return view{}, &WitnessError{Part: PartNode, Hash: *hash, Owner: l.owner, Path: appendPath(nil, key, depth), Damage: err}
	}
	return view{enc, f}, nil
}

func (l *loader) fetch(hash, key *common.Hash, depth int) ([]byte, error) {
	if l.nodes != nil {
		if at := l.nodes.position(hash); l.nodes[at].used {
			l.read.set(at)
			return l.nodes[at].bytes, nil
		}
	}
	if l.path == nil {
		l.path = make([]byte, 0, keyNibbles)
	}
	path := appendPath(l.path, key, depth)
	if l.src == nil {
		return nil, missingNode(l.owner, path, *hash)
	}
	return l.src.Node(l.owner, path, *hash)
}

// appendPath appends a path as sources take it, with a nibble a byte.
func appendPath(path []byte, key *common.Hash, depth int) []byte {
	for i := range depth {
		path = append(path, byte(nibbleAt(key, i)))
	}
	return path
}

// forSharing returns a source that several goroutines may ask for nodes.
func forSharing(src Source) Source {
	if src == nil || newLoader(src).nodes != nil {
		return src
	}
	return &lockedSource{Source: src}
}

type lockedSource struct {
	Source
	mu sync.Mutex
}

func (s *lockedSource) Node(owner common.Hash, path []byte, hash common.Hash) ([]byte, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.Source.Node(owner, path, hash)
}
