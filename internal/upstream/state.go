package upstream

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core/rawdb"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/params"
	"github.com/ethereum/go-ethereum/rpc"

	"github.com/shallownode/shallownode/internal/formats/blockjson"
	"github.com/shallownode/shallownode/internal/spool"
	"github.com/shallownode/shallownode/proof"
)

const (
	witnessMethod = "debug_executionWitness"
	proofMethod   = "eth_getProof"
	codeMethod    = "eth_getCode"
)

// witnessForm is a way of asking for a witness.
type witnessForm struct {
	method string
	byHash bool
}

// witnessForms are go-ethereum's, reth's, and one for clients that serve only
// their canonical chain.
var witnessForms = []witnessForm{{witnessMethod, true}, {witnessMethod + "ByBlockHash", true}, {witnessMethod, false}}

// Witness hands accept the full witness of a block, on any branch. The witness's
// first header is the block's parent; nothing else in it has been checked.
//
// An error from accept means that the witness is false. The next upstream is
// then asked, and if none is left the error is returned, wrapped. So accept
// should return nil for a witness which shows that the block is invalid.
func (c *Client) Witness(ctx context.Context, block *types.Header, accept func(*proof.Witness) error) error {
	return c.SpooledWitness(ctx, block, nil, func(witness spool.Witness) error { return accept(witness.(*proof.Witness)) })
}

// SpooledWitness is Witness that keeps the code of a large witness in a scratch file.
func (c *Client) SpooledWitness(ctx context.Context, block *types.Header, scratch Scratch, accept func(spool.Witness) error) error {
	return c.ask(ctx, func(ctx context.Context, up caller) error {
		known := int(up.witnessForm.Load())
		var refusal error
		for i := range witnessForms {
			form := (known + i) % len(witnessForms)
			witness, err := up.witness(ctx, witnessForms[form], block, scratch)
			if err == nil {
				up.witnessForm.Store(int32(form))
				return up.falseAnswer(witnessMethod, accept(witness))
			}
			if !errors.Is(err, errUnsupported) {
				return err
			}
			if i == 0 {
				refusal = err
			}
		}
		return refusal
	})
}

func (c caller) witness(ctx context.Context, form witnessForm, block *types.Header, scratch Scratch) (spool.Witness, error) {
	param := block.Hash().Hex()
	if !form.byHash {
		param = hexutil.EncodeBig(block.Number)
	}
	parts := newSieve(block, scratch)
	object, err := c.object(context.WithValue(ctx, sieveKey{}, parts), form.method, param)
	if err != nil {
		return nil, cmp.Or(c.falseAnswer(form.method, parts.err), err)
	}
	if !form.byHash { // the witness may be a sibling's
		canonical, err := c.headerByNumber(ctx, rpc.BlockNumber(block.Number.Int64()))
		if err != nil {
			return nil, err
		}
		if canonical.Hash() != block.Hash() {
			return nil, c.missing(form.method)
		}
	}
	rest, err := blockjson.DecodeWitness(object)
	if err == nil && rest.Headers[0].Hash() != block.ParentHash {
		err = fmt.Errorf("the witness's newest header is not that of the parent of block %d", block.Number)
	}
	var witness spool.Witness
	if err == nil {
		witness, err = parts.witness(rest.Headers)
	}
	return witness, c.falseAnswer(form.method, err)
}

// Proof hands accept the trie nodes that prove an account and some of its slots
// in the state after a block. They have not been checked, and an error from
// accept has the same effect as in Witness.
func (c *Client) Proof(ctx context.Context, block common.Hash, address common.Address, slots []common.Hash, accept func(nodes [][]byte) error) error {
	type proofs struct {
		AccountProof []hexutil.Bytes
		StorageProof []struct{ Proof []hexutil.Bytes }
	}
	return c.ask(ctx, func(ctx context.Context, up caller) error {
		answer, err := callFor[proofs](ctx, up, proofMethod, address, append([]common.Hash{}, slots...), blockParam{block})
		if err != nil {
			return err
		}
		all := answer.AccountProof
		for _, slot := range answer.StorageProof {
			all = append(all, slot.Proof...)
		}
		var nodes [][]byte
		seen := make(map[string]bool)
		for _, node := range all {
			if !seen[string(node)] {
				seen[string(node)], nodes = true, append(nodes, node)
			}
		}
		return up.falseAnswer(proofMethod, accept(nodes))
	})
}

// blockParam names a block as EIP-1898 does.
type blockParam struct {
	Hash common.Hash `json:"blockHash"`
}

// CodeAt returns the code of an account after a block, which must have the given hash.
// With a zero hash it may be any that is not too long for a contract.
func (c *Client) CodeAt(ctx context.Context, block common.Hash, address common.Address, hash common.Hash) ([]byte, error) {
	return fetch(ctx, c, func(ctx context.Context, up caller) ([]byte, error) {
		return up.code(ctx, hash, codeMethod, address, blockParam{block})
	})
}

// Code returns the code with a hash. No standard method does that, so CodeAt is
// better where the account is known. This uses reth's method, or else reads
// go-ethereum's database.
func (c *Client) Code(ctx context.Context, hash common.Hash) ([]byte, error) {
	return fetch(ctx, c, func(ctx context.Context, up caller) ([]byte, error) {
		code, err := up.code(ctx, hash, "debug_codeByHash", hash)
		if errors.Is(err, errUnsupported) {
			code, err = up.code(ctx, hash, "debug_dbGet", hexutil.Encode(rawdb.CodePrefix)+common.Bytes2Hex(hash[:]))
		}
		// Anyone can ask for code that does not exist. That is no fault of the
		// upstream's, and no reason to wait.
		if f, ok := errors.AsType[*failure](err); ok && (f.kind == notYet || f.kind == passing && f.reply != nil) {
			f.kind, f.cause = final, ErrNotFound
		}
		return code, err
	})
}

func (c caller) code(ctx context.Context, hash common.Hash, method string, args ...any) ([]byte, error) {
	code, err := callFor[hexutil.Bytes](ctx, c, method, args...)
	if anyWillDo := hash == (common.Hash{}) && len(code) <= params.MaxCodeSizeAmsterdam; err == nil && !anyWillDo && crypto.Keccak256Hash(code) != hash {
		err = c.falseAnswer(method, fmt.Errorf("the code does not have the hash %s", hash))
	}
	return code, err
}
