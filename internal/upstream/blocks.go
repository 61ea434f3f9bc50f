package remote

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/internal/formats/blockfile"
	input "github.com/shallownode/shallownode/internal/formats/fileset"
)

const witnessMethod = "debug_executionWitness"

var (
	// errMissing is a null result.
	errMissing = errors.New("the node does not have it")
	// errUnsettled means that the node's answers do not fit together, as when
	// it changes branch between two of them.
	errUnsettled = errors.New("the node's answers about it do not fit together")
)

// ChainID returns the node's chain ID.
func (c *Client) ChainID(ctx context.Context) (uint64, error) { return c.number(ctx, "eth_chainId") }

// Head returns the number of the node's latest block.
func (c *Client) Head(ctx context.Context) (uint64, error) { return c.number(ctx, "eth_blockNumber") }

func (c *Client) number(ctx context.Context, method string) (uint64, error) {
	result, err := c.call(ctx, method)
	if err != nil {
		return 0, err
	}
	var number hexutil.Uint64
	if err := json.Unmarshal(result, &number); err != nil {
		return 0, fmt.Errorf("%s at %s: %w", method, c, err)
	}
	return uint64(number), nil
}

func (c *Client) object(ctx context.Context, method string, params ...any) (*input.Object, error) {
	result, err := c.call(ctx, method, params...)
	if err != nil {
		return nil, err
	}
	object, err := input.ParseObject(result)
	if err == nil && len(object.Members) == 0 {
		err = errMissing
	}
	if err != nil {
		return nil, fmt.Errorf("%s at %s: %w", method, c, err)
	}
	return object, nil
}

func (c *Client) hash(ctx context.Context, number uint64) (common.Hash, error) {
	object, err := c.object(ctx, "eth_getBlockByNumber", hexutil.Uint64(number), false)
	if err != nil {
		return common.Hash{}, err
	}
	return object.Get(input.Field{"hash"}).Word()
}

func (c *Client) block(ctx context.Context, number uint64) (*types.Block, error) {
	object, err := c.object(ctx, "eth_getBlockByNumber", hexutil.Uint64(number), true)
	if err != nil {
		return nil, err
	}
	block, uncles, err := blockfile.DecodeBlock(object)
	const maxUncles = 2
	switch {
	case err != nil:
		return nil, err
	case block.NumberU64() != number:
		return nil, fmt.Errorf("the node answered with block %d", block.Number())
	case len(uncles) > maxUncles:
		return nil, fmt.Errorf("the node lists %d uncles", len(uncles))
	}
	body := block.Body()
	for i := range uncles {
		object, err := c.object(ctx, "eth_getUncleByBlockHashAndIndex", block.Hash(), hexutil.Uint(i))
		if err != nil {
			return nil, err
		}
		uncle, err := blockfile.DecodeHeader(object)
		if err != nil {
			return nil, fmt.Errorf("uncle %d: %w", i, err)
		}
		body.Uncles = append(body.Uncles, uncle)
	}
	return block.WithBody(*body), nil
}

// pair fetches a block's witness. Not every client takes a hash for that, and
// by number the witness may be a sibling's, so it checks afterwards that the
// block is still the node's.
func (c *Client) pair(ctx context.Context, block *types.Block) (*blockfile.Pair, error) {
	object, err := c.object(ctx, witnessMethod, hexutil.Uint64(block.NumberU64()))
	if err != nil {
		return nil, err
	}
	witness, err := blockfile.DecodeWitness(object)
	if err != nil {
		return nil, err
	}
	if current, err := c.hash(ctx, block.NumberU64()); err != nil {
		return nil, err
	} else if current != block.Hash() {
		return nil, errUnsettled
	}
	pair, err := blockfile.NewPair(block, witness)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", errUnsettled, err)
	}
	return pair, nil
}
