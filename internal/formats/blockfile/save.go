package blockfile

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/rlp"

	"github.com/shallownode/shallownode/internal/formats/blockjson"
	"github.com/shallownode/shallownode/internal/report/atomicfile"
	"github.com/shallownode/shallownode/proof"
)

// Save writes a pair to dir, which it creates if need be, as NUMBER-HASH.block.rlp
// and NUMBER-HASH.witness.json.gz. Each file appears whole or not at all, and
// the witness first, so an interrupted run leaves a folder that can be read.
func Save(dir string, pair *blockjson.Pair) error {
	if err := os.MkdirAll(dir, 0o777); err != nil {
		return err
	}
	base := filepath.Join(dir, fmt.Sprintf("%d-%x", pair.Block.Number(), pair.Block.Hash().Bytes()[:8]))
	if err := atomicfile.Save(base+".witness.json.gz", func(w io.Writer) error { return writeWitness(w, pair.Witness) }); err != nil {
		return err
	}
	return atomicfile.Save(base+".block.rlp", pair.Block.EncodeRLP)
}

// writeWitness writes the form of debug_executionWitness.
func writeWitness(w io.Writer, witness *proof.Witness) error {
	headers := make([][]byte, len(witness.Headers))
	for i, header := range witness.Headers {
		encoded, err := rlp.EncodeToBytes(header)
		if err != nil {
			return err
		}
		headers[len(headers)-1-i] = encoded // oldest first
	}
	return json.NewEncoder(w).Encode(struct {
		Headers []hexutil.Bytes `json:"headers"`
		Codes   []hexutil.Bytes `json:"codes"`
		State   []hexutil.Bytes `json:"state"`
	}{asHex(headers), asHex(witness.Codes), asHex(witness.Nodes)})
}

func asHex(items [][]byte) []hexutil.Bytes {
	list := make([]hexutil.Bytes, len(items))
	for i, item := range items {
		list[i] = item
	}
	return list
}
