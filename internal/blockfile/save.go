package blockfile

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/rlp"
	"github.com/klauspost/compress/gzip"

	"github.com/shallownode/shallownode/internal/report"
	"github.com/shallownode/shallownode/proof"
)

// Save writes a pair to dir, which it creates if need be, as NUMBER-HASH.block.rlp
// and NUMBER-HASH.witness.json.gz. Each file appears whole or not at all, and
// the witness first, so an interrupted run leaves a folder that can be read.
func Save(dir string, pair *Pair) error {
	if err := os.MkdirAll(dir, 0o777); err != nil {
		return err
	}
	base := filepath.Join(dir, fmt.Sprintf("%d-%x", pair.Block.Number(), pair.Block.Hash().Bytes()[:8]))
	if err := saveFile(base+".witness.json.gz", func(w io.Writer) error { return writeWitness(w, pair.Witness) }); err != nil {
		return err
	}
	return saveFile(base+".block.rlp", pair.Block.EncodeRLP)
}

func saveFile(path string, write func(io.Writer) error) error {
	file, err := report.Create(path)
	if err != nil {
		return err
	}
	defer file.Discard()
	if err := write(file); err != nil {
		return fmt.Errorf("writing %s: %w", path, err)
	}
	return file.Commit()
}

// writeWitness writes the form of debug_executionWitness, gzipped.
func writeWitness(w io.Writer, witness *proof.Witness) error {
	headers := make([][]byte, len(witness.Headers))
	for i, header := range witness.Headers {
		encoded, err := rlp.EncodeToBytes(header)
		if err != nil {
			return err
		}
		headers[len(headers)-1-i] = encoded // oldest first
	}
	packed := gzip.NewWriter(w)
	err := json.NewEncoder(packed).Encode(struct {
		Headers []hexutil.Bytes `json:"headers"`
		Codes   []hexutil.Bytes `json:"codes"`
		State   []hexutil.Bytes `json:"state"`
	}{asHex(headers), asHex(witness.Codes), asHex(witness.Nodes)})
	if err != nil {
		return err
	}
	return packed.Close()
}

func asHex(items [][]byte) []hexutil.Bytes {
	list := make([]hexutil.Bytes, len(items))
	for i, item := range items {
		list[i] = item
	}
	return list
}
