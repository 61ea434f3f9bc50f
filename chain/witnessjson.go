package chain

import (
	"errors"
	"fmt"

	"github.com/shallownode/shallownode/internal/formats/blockjson"
	"github.com/shallownode/shallownode/internal/formats/record"
	"github.com/shallownode/shallownode/internal/formats/stream"
	"github.com/shallownode/shallownode/proof"
)

// DecodeWitnessJSON reads what debug_executionWitness returns, bare or in its JSON-RPC reply.
// The parts may be lists or maps, and the headers objects or RLP in hex, in any order.
//
// The witness has at least one header. The newest comes first, and is that of the
// parent of the witness's block: trust it only if its hash is one that you trust.
//
// The text must hold exactly one witness, of at most 256 MiB, and is not kept. Every
// error is a [proof.WitnessError], and names the line where there is one.
func DecodeWitnessJSON(text []byte) (*proof.Witness, error) {
	witness, err := findWitness(text)
	if err != nil {
		return nil, &proof.WitnessError{Damage: stream.InMemory(text).Locate(err)}
	}
	return witness, nil
}

func findWitness(text stream.InMemory) (witness *proof.Witness, err error) {
	other := record.Unrelated
	err = record.NewJSONWalker(text.Text(), stream.MaxDocument, func(r *record.Record) (err error) {
		switch content := r.Content(); {
		case content != record.Witnesses:
			other = content
		case witness != nil:
			err = errors.New("a second witness: decode one at a time")
		default:
			witness, err = blockjson.DecodeWitnessRecord(r)
		}
		return err
	}).Walk()
	switch {
	case err != nil || witness != nil:
		return witness, err
	case other == record.Unrelated || other == record.Empty:
		return nil, errors.New(`the JSON has no object with "state", "codes" and "headers", as debug_executionWitness returns`)
	}
	return nil, fmt.Errorf("the JSON holds %s, and no witness", other)
}
