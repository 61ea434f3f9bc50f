// Package export writes a full node's chain as `geth export` would.
package export

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/ethereum/go-ethereum/common"

	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/node/store"
	"github.com/shallownode/shallownode/internal/report/atomicfile"
)

// Summary describes an exported chain, which starts with the genesis block.
type Summary struct {
	Height       uint64      `json:"height"`
	HeadHash     common.Hash `json:"head_hash"`
	StateRoot    common.Hash `json:"state_root"`
	Transactions int         `json:"transactions"`
}

// Chain writes the canonical blocks of a stopped producer or provider to a file,
// gzipped if its name ends in .gz. If datadir is a devnet's, its first producer
// is meant, or else its first provider. The file is replaced only once it is
// complete.
func Chain(ctx context.Context, datadir, path string) (summary Summary, err error) {
	for _, name := range []string{"producer-0", "provider-0"} {
		if first := filepath.Join(datadir, name); exists(first) {
			datadir = first
			break
		}
	}
	s, role, err := store.OpenReadOnly(datadir)
	if err != nil {
		return summary, err
	}
	defer s.Close()
	if role != string(protocol.Producer) && role != string(protocol.Provider) {
		return summary, fmt.Errorf("%s belongs to a %s node, which keeps only recent blocks: export a producer's or a provider's", datadir, role)
	}
	if s.First() > 0 {
		return summary, fmt.Errorf("%s holds a fork of block %d, and a chain can be imported only from block 0", datadir, s.First()-1)
	}
	err = atomicfile.Save(path, func(out io.Writer) error { return write(ctx, s, out, &summary) })
	return summary, err
}

func write(ctx context.Context, s *store.Store, out io.Writer, summary *Summary) error {
	for number := range s.Head().Number + 1 {
		ref, _ := s.Canonical(number)
		block := s.BlockWithoutList(ref)
		if err := errors.Join(ctx.Err(), s.Err()); err != nil {
			return err
		}
		if block == nil {
			return fmt.Errorf("the data directory lacks block %d", number)
		}
		if err := block.EncodeRLP(out); err != nil {
			return err
		}
		*summary = Summary{number, ref.Hash, block.Root(), summary.Transactions + len(block.Transactions())}
	}
	return nil
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}
