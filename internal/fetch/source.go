package fetch

import (
	"errors"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/rlp"

	"github.com/shallownode/shallownode/proof"
)

// Nothing is a source that has only errors to give.
var Nothing = new(proof.Witness).Index()

// Layer returns a source of the trie nodes, code and encoded headers that a function finds by their
// hashes. It asks another for the rest.
func Layer(part func(common.Hash) []byte, rest proof.Source) proof.Source { return layer{rest, part} }

type layer struct {
	proof.Source
	part func(common.Hash) []byte
}

func (l layer) Node(owner common.Hash, path []byte, hash common.Hash) ([]byte, error) {
	if part := l.part(hash); part != nil {
		return part, nil
	}
	return l.Source.Node(owner, path, hash)
}

func (l layer) Code(hash common.Hash) ([]byte, error) {
	if part := l.part(hash); part != nil {
		return part, nil
	}
	return l.Source.Code(hash)
}

func (l layer) Header(hash common.Hash) (*types.Header, error) {
	if header := new(types.Header); rlp.DecodeBytes(l.part(hash), header) == nil {
		return header, nil
	}
	return l.Source.Header(hash)
}

// ErrTooMuch ends a run that has read as many bytes as it may.
var ErrTooMuch = errors.New("it reads too much state")

// Limit returns a source that gives so many bytes of nodes and code, and then ErrTooMuch.
func Limit(source proof.Source, left int) proof.Source {
	return Metered(source, func(_ proof.Part, bytes int) error {
		if left -= bytes; left < 0 {
			return ErrTooMuch
		}
		return nil
	})
}

// Metered returns a source that has each trie node and code counted, which may fail it.
func Metered(source proof.Source, count func(kind proof.Part, bytes int) error) proof.Source {
	return metered{source, count}
}

type metered struct {
	proof.Source
	count func(proof.Part, int) error
}

func (m metered) Node(owner common.Hash, path []byte, hash common.Hash) ([]byte, error) {
	node, err := m.Source.Node(owner, path, hash)
	if err != nil {
		return nil, err
	}
	return node, m.count(proof.PartNode, len(node))
}

func (m metered) Code(hash common.Hash) ([]byte, error) {
	code, err := m.Source.Code(hash)
	if err != nil {
		return nil, err
	}
	return code, m.count(proof.PartCode, len(code))
}
