package spool

import (
	"bytes"
	"fmt"
	"os"
	"slices"
	"sync"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/internal/keccak"
	"github.com/shallownode/shallownode/proof"
)

const (
	// InMemory is the size up to which a node handles a witness whole. Those of
	// mainnet's blocks have under 10 MB.
	InMemory = 32 << 20
	// FileInMemory is that for a stored one, with room for its encoding. One that was
	// made in memory is in order of hash, and would be slow to fetch in parts.
	FileInMemory = InMemory + InMemory/16
)

// Witness is a *proof.Witness or a *Spool.
type Witness interface {
	// Size returns the summed length of the trie nodes and the code.
	Size() int
	Index() proof.Source
}

// Whole returns a witness with all its parts in memory.
func Whole(witness Witness) (*proof.Witness, error) {
	s, spooled := witness.(*Spool)
	if !spooled {
		return witness.(*proof.Witness), nil
	}
	s.mu.RLock()
	defer s.mu.RUnlock()
	whole := &proof.Witness{Headers: slices.Clone(s.headers.items), Nodes: slices.Clone(s.nodes.items)}
	for _, place := range s.codes.items {
		code, err := s.read(place)
		if err != nil {
			return nil, err
		}
		whole.Codes = append(whole.Codes, code)
	}
	return whole, nil
}

// Spool is a witness whose code is not in memory, and a proof.Source of its parts.
// It is safe for concurrent use, if a source under it is.
//
// A spool is shared by whoever validates or serves its block, and has no owner. Its
// file is closed when it is collected as garbage.
type Spool struct {
	// At most one of these has the code. With neither, it is in memory.
	file   *os.File
	source proof.Source

	beside proof.Source // nil, or asked for the trie nodes and code that the spool lacks

	mu      sync.RWMutex
	headers list[*types.Header]
	nodes   list[[]byte]
	codes   list[place]

	nodeBytes, codeBytes int
}

// place is where some code is.
type place struct {
	hash   common.Hash
	size   int
	offset int64  // in the file
	code   []byte // if there is neither a file nor a source
}

// list has parts of one kind, each once, in the order in which they came.
type list[T any] struct {
	items []T
	at    map[common.Hash]int
}

func (l *list[T]) has(hash common.Hash) bool { return len(l.from(hash)) > 0 }

// from returns the part with a hash and those after it, or none.
func (l *list[T]) from(hash common.Hash) []T {
	if i, found := l.at[hash]; found {
		return l.items[i:]
	}
	return nil
}

// add reports whether the part is new.
func (l *list[T]) add(hash common.Hash, item T) bool {
	if l.has(hash) {
		return false
	}
	if l.at == nil {
		l.at = make(map[common.Hash]int)
	}
	l.at[hash], l.items = len(l.items), append(l.items, item)
	return true
}

// New returns an empty spool that writes its code to an empty file. With a nil one
// the code stays in memory, for a caller who bounds it.
func New(scratch *os.File) *Spool { return &Spool{file: scratch} }

// Over returns an empty spool that leaves its code in a source. It is to be filled
// by [Spool.Recording] of that source.
func Over(source proof.Source) *Spool { return &Spool{source: source} }

// Beside returns an empty spool that gives a source's trie nodes and code as well as its
// own, which are in memory. The source may be nil.
func Beside(source proof.Source) *Spool { return &Spool{beside: source} }

// Size implements Witness.
func (s *Spool) Size() int {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.nodeBytes + s.codeBytes
}

func (s *Spool) bytesInMemory() int {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.nodeBytes
}

// Index implements Witness.
func (s *Spool) Index() proof.Source { return s }

// Add adds a witness's parts to a spool from New. It keeps the nodes, and copies the code to the file.
func (s *Spool) Add(parts *proof.Witness) error {
	for _, header := range parts.Headers {
		s.AddHeader(header)
	}
	for i, hash := range hashAll(parts.Nodes) {
		s.addNode(hash, parts.Nodes[i])
	}
	for i, hash := range hashAll(parts.Codes) {
		if err := s.addCode(hash, parts.Codes[i]); err != nil {
			return err
		}
	}
	return nil
}

func hashAll(parts [][]byte) []common.Hash {
	hashes := make([]common.Hash, len(parts))
	keccak.SumAll(hashes, parts)
	return hashes
}

// AddHeader adds an ancestor's header.
func (s *Spool) AddHeader(header *types.Header) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.headers.add(header.Hash(), header)
}

func (s *Spool) addNode(hash common.Hash, node []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.nodes.add(hash, node) {
		s.nodeBytes += len(node)
	}
}

func (s *Spool) addCode(hash common.Hash, code []byte) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.codes.has(hash) {
		return nil
	}
	at := place{hash: hash, size: len(code), offset: int64(s.codeBytes)}
	if s.file != nil {
		if _, err := s.file.WriteAt(code, at.offset); err != nil {
			return fmt.Errorf("spooling code: %w", err)
		}
	} else if s.source == nil {
		at.code = code
	}
	s.codes.add(hash, at)
	s.codeBytes += len(code)
	return nil
}

func (s *Spool) read(at place) ([]byte, error) {
	switch {
	case s.source != nil:
		return s.source.Code(at.hash)
	case s.file == nil:
		return at.code, nil
	}
	code := make([]byte, at.size)
	if _, err := s.file.ReadAt(code, at.offset); err != nil {
		return nil, fmt.Errorf("reading spooled code: %w", err)
	}
	return code, nil
}

// Node implements proof.Source.
func (s *Spool) Node(owner common.Hash, path []byte, hash common.Hash) ([]byte, error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if found := s.nodes.from(hash); found != nil {
		return found[0], nil
	}
	if s.beside != nil {
		return s.beside.Node(owner, path, hash)
	}
	return nil, &proof.WitnessError{Part: proof.PartNode, Hash: hash, Owner: owner, Path: bytes.Clone(path)}
}

// Code implements proof.Source.
func (s *Spool) Code(hash common.Hash) ([]byte, error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if found := s.codes.from(hash); found != nil {
		return s.read(found[0])
	}
	if s.beside != nil {
		return s.beside.Code(hash)
	}
	return nil, &proof.WitnessError{Part: proof.PartCode, Hash: hash}
}

// Header implements proof.Source.
func (s *Spool) Header(hash common.Hash) (*types.Header, error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if found := s.headers.from(hash); found != nil {
		return found[0], nil
	}
	return nil, &proof.WitnessError{Part: proof.PartHeader, Hash: hash}
}

// From returns the part with a hash, and as many of its kind after it as keep the
// plain encoding within a limit. The first is there even if it is past the limit.
// The error is a proof.WitnessError if the spool lacks that one.
func (s *Spool) From(part proof.Part, hash common.Hash, limit int) (run *proof.Witness, err error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	run = new(proof.Witness)
	switch part {
	case proof.PartHeader:
		run.Headers = within(s.headers.from(hash), limit, func(h *types.Header) int { return int(h.Size()) })
	case proof.PartNode:
		run.Nodes = within(s.nodes.from(hash), limit, func(node []byte) int { return len(node) })
	case proof.PartCode:
		for _, place := range within(s.codes.from(hash), limit, func(p place) int { return p.size }) {
			code, err := s.read(place)
			if err != nil {
				return nil, err
			}
			run.Codes = append(run.Codes, code)
		}
	}
	if len(run.Headers)+len(run.Nodes)+len(run.Codes) == 0 {
		return nil, &proof.WitnessError{Part: part, Hash: hash}
	}
	return run, nil
}

// within returns the first part, and those after it that fit a limit with it.
func within[T any](parts []T, limit int, size func(T) int) []T {
	const head = 16 // is more than RLP puts before a part, or around them all
	room := limit - head
	for i, part := range parts {
		if room -= head + size(part); room < 0 {
			return parts[:max(i, 1):max(i, 1)]
		}
	}
	return slices.Clip(parts)
}
