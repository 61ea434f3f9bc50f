package trace

import (
	"fmt"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/crypto"

	"github.com/shallownode/shallownode/internal/formats/record"
	"github.com/shallownode/shallownode/internal/formats/stream"
)

// codeShelf keeps the code that a trace shows in a temporary file, each once. Only
// its places, and the code of the block in hand, are in memory.
type codeShelf struct {
	spool  stream.Spool
	places map[common.Hash]stream.Span
}

// add notes an account's code in an entry, unless there is none.
func (s *codeShelf) add(e *entry, address common.Address, value record.Value) error {
	if value.Empty() {
		return nil
	}
	code, err := value.Bytes()
	if len(code) == 0 {
		return err
	}
	hash := crypto.Keccak256Hash(code)
	e.codes = append(e.codes, Code{Address: address, Hash: hash})
	if s.places == nil {
		s.places = make(map[common.Hash]stream.Span)
	}
	if _, held := s.places[hash]; !held {
		s.places[hash], err = s.spool.Add(code)
	}
	return err
}

// fill gives codes their bytes.
func (s *codeShelf) fill(codes []Code) (err error) {
	read := make(map[common.Hash][]byte, len(codes))
	for i := range codes {
		c := &codes[i]
		if read[c.Hash] == nil {
			if read[c.Hash], err = s.spool.Get(s.places[c.Hash]); err != nil {
				return fmt.Errorf("reading code from a temporary file: %w", err)
			}
		}
		c.Bytes = read[c.Hash]
	}
	return nil
}
