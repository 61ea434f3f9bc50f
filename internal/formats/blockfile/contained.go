package blockfile

import (
	"github.com/shallownode/shallownode/internal/formats/blockjson"
	"github.com/shallownode/shallownode/internal/formats/container"
	"github.com/shallownode/shallownode/internal/formats/fileset"
	"github.com/shallownode/shallownode/internal/formats/record"
	"github.com/shallownode/shallownode/proof"
)

// indexTests is index for a file of blockchain tests.
func (p *Pairs) indexTests(f *fileset.File) error {
	var test *record.Wrapper // its last members are known only after its blocks
	records := 0
	err := f.Each(p.ctx, func(r *record.Record) error {
		if records++; r.Wrapper != test {
			if err := p.addTest(test); err != nil {
				return err
			}
			test = r.Wrapper
		}
		return p.indexContained(f, r, records == 1)
	})
	if err != nil {
		return err
	}
	if err := p.addTest(test); err != nil {
		return f.Locate(p.ctx, err)
	}
	return nil
}

func (p *Pairs) indexContained(f *fileset.File, r *record.Record, first bool) error {
	if container.IsExpectedInvalid(r) {
		p.invalid++
		return nil
	}
	input, err := container.Decode(r)
	if err == nil {
		err = p.addInput(input)
	}
	if err != nil {
		return err
	}
	found, err := p.newItem(f, input.Block, input.Witness, first)
	if err == nil {
		p.contained = append(p.contained, found)
	}
	return err
}

func (p *Pairs) loadContained(at item) (*blockjson.Pair, error) {
	fromRecord := func(r *record.Record) (*blockjson.Pair, error) {
		input, err := container.Decode(r)
		if err != nil {
			return nil, err
		}
		return input.Pair, nil
	}
	return reread(p, at, fromRecord, func(encoded []byte) (*blockjson.Pair, error) {
		copied, err := decodeCopy(encoded)
		if err != nil {
			return nil, err
		}
		witness, err := proof.DecodeWitness(copied.Witness)
		if err != nil {
			return nil, err
		}
		return blockjson.NewPair(copied.Block, witness)
	})
}
