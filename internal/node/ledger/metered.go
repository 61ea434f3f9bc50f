package ledger

import (
	"context"
	"errors"

	"github.com/ethereum/go-ethereum/common"

	"github.com/shallownode/shallownode/internal/stall"
	"github.com/shallownode/shallownode/proof"
)

// ErrTooMuch ends a run that has read as many bytes as it may.
var ErrTooMuch = errors.New("it reads too much state")

// Limit returns a source that gives so many bytes of nodes and code, and then ErrTooMuch.
func Limit(source proof.Source, left int) proof.Source {
	return metered{source, func(bytes int) error {
		if left -= bytes; left < 0 {
			return ErrTooMuch
		}
		return nil
	}}
}

// progressing returns a source whose use keeps ctx from stalling.
func progressing(ctx context.Context, source proof.Source) proof.Source {
	read := 0
	return metered{source, func(bytes int) error {
		if read += bytes; read >= stall.Step {
			read = 0
			stall.Progress(ctx)
		}
		return nil
	}}
}

// metered is a source that has each trie node and code counted, which may fail it.
type metered struct {
	proof.Source
	count func(bytes int) error
}

func (m metered) Node(owner common.Hash, path []byte, hash common.Hash) ([]byte, error) {
	return m.counted(m.Source.Node(owner, path, hash))
}

func (m metered) Code(hash common.Hash) ([]byte, error) { return m.counted(m.Source.Code(hash)) }

func (m metered) counted(part []byte, err error) ([]byte, error) {
	if err := m.count(len(part)); err != nil {
		return nil, err
	}
	return part, err
}
