package gen

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"io"
	"os"
	"path/filepath"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/internal/formats/trace"
	"github.com/shallownode/shallownode/internal/report/atomicfile"
)

// TraceSummary says what was written.
type TraceSummary struct {
	Settings     TraceSettings `json:"settings"`
	Blocks       int           `json:"blocks"`
	Transactions int           `json:"transactions"`
	Rows         int           `json:"rows"`
	// Accesses counts each block's distinct accounts and slots.
	Accesses int `json:"accesses"`
}

// WriteTrace writes a trace as JSON Lines, and calls progress after each block.
func WriteTrace(ctx context.Context, w io.Writer, s TraceSettings, progress func()) (TraceSummary, error) {
	summary := TraceSummary{Settings: s}
	blocks, err := Trace(s)
	if err != nil {
		return summary, err
	}
	out := trace.NewWriter(w)
	for block, err := range blocks {
		if err := cmp.Or(err, ctx.Err()); err != nil {
			return summary, err
		}
		if err := out.Write(block); err != nil {
			return summary, err
		}
		summary.Blocks++
		summary.Transactions += block.Transactions
		summary.Rows += len(block.Sequence)
		summary.Accesses += len(block.Accesses)
		progress()
	}
	return summary, out.Flush()
}

// SaveTrace is WriteTrace to a file, gzipped if its name ends in .gz.
func SaveTrace(ctx context.Context, path string, s TraceSettings, progress func()) (summary TraceSummary, err error) {
	err = atomicfile.Save(path, func(w io.Writer) (err error) {
		summary, err = WriteTrace(ctx, w, s, progress)
		return err
	})
	return summary, err
}

// ChainSummary says what was written.
type ChainSummary struct {
	Settings     ChainSettings `json:"settings"`
	Blocks       int           `json:"blocks"`
	Transactions int           `json:"transactions"`
	HeadHash     common.Hash   `json:"head_hash"`
	StateRoot    common.Hash   `json:"state_root"`
}

// SaveChain writes chain.rlp and genesis.json, as geth import and geth init
// read them, to a folder, which it creates if need be. It calls progress after
// each block.
func SaveChain(ctx context.Context, dir string, s ChainSettings, progress func()) (ChainSummary, error) {
	summary := ChainSummary{Settings: s}
	if err := s.Check(); err != nil {
		return summary, err
	}
	if err := os.MkdirAll(dir, 0o777); err != nil {
		return summary, err
	}
	chainFile, err := atomicfile.Create(filepath.Join(dir, "chain.rlp"))
	if err != nil {
		return summary, err
	}
	defer chainFile.Discard()
	genesisFile, err := atomicfile.Create(filepath.Join(dir, "genesis.json"))
	if err != nil {
		return summary, err
	}
	defer genesisFile.Discard()

	blocks := bufio.NewWriter(chainFile)
	spec, err := Chain(ctx, s, func(block *types.Block) error {
		summary.Blocks++
		summary.Transactions += block.Transactions().Len()
		summary.HeadHash, summary.StateRoot = block.Hash(), block.Root()
		progress()
		return block.EncodeRLP(blocks)
	})
	if err != nil {
		return summary, err
	}
	if err := blocks.Flush(); err != nil {
		return summary, err
	}
	text := json.NewEncoder(genesisFile)
	text.SetIndent("", "  ")
	if err := text.Encode(spec); err != nil {
		return summary, err
	}
	if err := chainFile.Commit(); err != nil {
		return summary, err
	}
	return summary, genesisFile.Commit()
}
