package spool

import (
	"errors"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/proof"
)

// Recording returns a source that asks another for the parts which the spool lacks,
// and adds them. So the spool gets what is read and no more, in the order of reading.
func (s *Spool) Recording(rest proof.Source) proof.Source { return recording{s, rest} }

type recording struct {
	spool *Spool
	rest  proof.Source
}

func (r recording) Node(owner common.Hash, path []byte, hash common.Hash) ([]byte, error) {
	node, err := r.spool.Node(owner, path, hash)
	if lacks(err) {
		if node, err = r.rest.Node(owner, path, hash); err == nil {
			r.spool.addNode(hash, node)
		}
	}
	return node, err
}

func (r recording) Code(hash common.Hash) ([]byte, error) {
	code, err := r.spool.Code(hash)
	if lacks(err) {
		if code, err = r.rest.Code(hash); err == nil {
			err = r.spool.addCode(hash, code)
		}
	}
	return code, err
}

func (r recording) Header(hash common.Hash) (*types.Header, error) {
	header, err := r.spool.Header(hash)
	if lacks(err) {
		if header, err = r.rest.Header(hash); err == nil {
			r.spool.AddHeader(header)
		}
	}
	return header, err
}

func lacks(err error) bool {
	_, lacking := errors.AsType[*proof.WitnessError](err)
	return lacking
}
