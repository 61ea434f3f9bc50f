package blockfile

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/rlp"

	"github.com/shallownode/shallownode/internal/formats/blockjson"
	"github.com/shallownode/shallownode/internal/formats/network"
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

// SaveGenesis writes genesis.json to dir, which it creates if need be, so that the
// pairs there can be read with nothing else. If dir has a genesis already, under any
// name that ends in .json, that stays as it is, and must be the same chain's.
func SaveGenesis(dir string, genesis *core.Genesis) error {
	if err := os.MkdirAll(dir, 0o777); err != nil {
		return err
	}
	entries, err := os.ReadDir(dir)
	if err != nil {
		return err
	}
	const name = "genesis.json"
	found := false
	for _, entry := range entries {
		if filepath.Ext(entry.Name()) != ".json" {
			continue
		}
		path := filepath.Join(dir, entry.Name())
		held, err := network.ReadGenesis(path)
		if err != nil && entry.Name() == name {
			return fmt.Errorf("will not write over %w: save to another folder", err)
		} else if err != nil {
			continue
		}
		if err := network.CheckSame(held, genesis); err != nil {
			return fmt.Errorf("%s is not the genesis of the blocks to be saved: %w: save to another folder, or remove that file", path, err)
		}
		found = true
	}
	if found {
		return nil
	}
	return atomicfile.Save(filepath.Join(dir, name), func(w io.Writer) error { return json.NewEncoder(w).Encode(network.Abridged(genesis)) })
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
