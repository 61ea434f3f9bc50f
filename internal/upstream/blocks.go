package upstream

import (
	"context"
	"errors"
	"fmt"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/rpc"
	"github.com/ethereum/go-ethereum/trie"

	"github.com/shallownode/shallownode/internal/formats/blockjson"
	"github.com/shallownode/shallownode/internal/formats/record"
)

const (
	byHash   = "eth_getBlockByHash"
	byNumber = "eth_getBlockByNumber"
)

// fetch is Client.ask for a try that has a result.
func fetch[T any](ctx context.Context, c *Client, try func(context.Context, caller) (T, error)) (T, error) {
	var result, none T
	if err := c.ask(ctx, func(ctx context.Context, up caller) (err error) {
		result, err = try(ctx, up)
		return err
	}); err != nil {
		return none, err
	}
	return result, nil
}

// ChainID returns the chain ID of the first upstream that answers.
func (c *Client) ChainID(ctx context.Context) (uint64, error) {
	return fetch(ctx, c, func(ctx context.Context, up caller) (uint64, error) { return up.number(ctx, "eth_chainId") })
}

// Head returns the number of an upstream's latest block.
func (c *Client) Head(ctx context.Context) (uint64, error) {
	return fetch(ctx, c, func(ctx context.Context, up caller) (uint64, error) { return up.number(ctx, "eth_blockNumber") })
}

// Latest returns the header of an upstream's latest block, which is taken on
// trust unless accept, which may be nil, refuses it. An upstream may answer and
// yet have stopped following the chain, so one whose head has not moved for a
// while gives way to another that is further on.
func (c *Client) Latest(ctx context.Context, accept func(*types.Header) error) (*types.Header, error) {
	return fetch(ctx, c, func(ctx context.Context, up caller) (*types.Header, error) {
		head, err := up.headerByNumber(ctx, rpc.LatestBlockNumber)
		if err != nil {
			return nil, err
		}
		if up.sawHead(head.Hash()) > c.timing.stuck {
			if other, higher := c.furtherThan(ctx, up, head); higher != nil {
				up.demote(c.timing.demotion)
				up, head = other, higher
			}
		}
		if accept != nil {
			err = up.falseAnswer(byNumber, accept(head))
		}
		return head, err
	})
}

// furtherThan asks the other upstreams that are in good standing, once each,
// for a higher head. It returns a nil header if none has one.
func (c *Client) furtherThan(ctx context.Context, stuck caller, head *types.Header) (caller, *types.Header) {
	for _, e := range c.endpoints {
		if e == stuck.endpoint || !e.demotedUntil().IsZero() {
			continue
		}
		var own *types.Header
		other := c.callerOf(e, true)
		if err := c.tryOnce(ctx, other, func(ctx context.Context, up caller) (err error) {
			own, err = up.headerByNumber(ctx, rpc.LatestBlockNumber)
			return err
		}); err != nil {
			e.demote(c.timing.demotion)
		} else if own.Number.Cmp(head.Number) > 0 {
			return other, own
		}
	}
	return caller{}, nil
}

// HeaderByNumber returns a header of an upstream's chain, on trust. The number
// may be a tag, such as rpc.FinalizedBlockNumber. It does not wait for a block
// that no upstream has.
func (c *Client) HeaderByNumber(ctx context.Context, number rpc.BlockNumber) (*types.Header, error) {
	impatient := *c
	impatient.timing.importing = 0
	return fetch(ctx, &impatient, func(ctx context.Context, up caller) (*types.Header, error) { return up.headerByNumber(ctx, number) })
}

// Header returns the header with a hash.
func (c *Client) Header(ctx context.Context, hash common.Hash) (*types.Header, error) {
	return fetch(ctx, c, func(ctx context.Context, up caller) (*types.Header, error) {
		header, err := up.header(ctx, byHash, hash, false)
		if err != nil {
			return nil, err
		}
		return header, up.falseAnswer(byHash, checkHash(header, hash))
	})
}

// Block returns the block with a hash, on any branch. Its body matches its header, and
// so does its access list, which it has if the upstream gives it.
func (c *Client) Block(ctx context.Context, hash common.Hash) (*types.Block, error) {
	return fetch(ctx, c, func(ctx context.Context, up caller) (*types.Block, error) {
		block, err := up.listedBlock(ctx, byHash, hash, c.timing.list)
		if err != nil {
			return nil, err
		}
		return block, up.falseAnswer(byHash, checkHash(block.Header(), hash))
	})
}

// BlockByNumber is Block for a block of an upstream's chain, on trust.
func (c *Client) BlockByNumber(ctx context.Context, number uint64) (*types.Block, error) {
	return fetch(ctx, c, func(ctx context.Context, up caller) (*types.Block, error) {
		block, err := up.listedBlock(ctx, byNumber, hexutil.Uint64(number), c.timing.list)
		if err != nil {
			return nil, err
		}
		return block, up.falseAnswer(byNumber, checkNumber(block.Header(), number))
	})
}

// Transactions returns those of a block of an upstream's chain, on trust.
func (c *Client) Transactions(ctx context.Context, number uint64) (types.Transactions, error) {
	return fetch(ctx, c, func(ctx context.Context, up caller) (types.Transactions, error) {
		block, err := up.block(ctx, byNumber, hexutil.Uint64(number), true)
		if err != nil {
			return nil, err
		}
		return block.Transactions(), up.falseAnswer(byNumber, checkNumber(block.Header(), number))
	})
}

func checkHash(header *types.Header, want common.Hash) error {
	if got := header.Hash(); got != want {
		return fmt.Errorf("the answer is block %s, not %s", got, want)
	}
	return nil
}

func checkNumber(header *types.Header, want uint64) error {
	if got := header.Number.Uint64(); got != want {
		return fmt.Errorf("the answer is block %d, not %d", got, want)
	}
	return nil
}

func (c caller) object(ctx context.Context, method string, params ...any) (*record.Object, error) {
	result, err := c.call(ctx, method, params...)
	if err != nil {
		return nil, err
	}
	object, err := record.ParseObject(result)
	return object, c.falseAnswer(method, err)
}

func (c caller) header(ctx context.Context, method string, params ...any) (*types.Header, error) {
	object, err := c.object(ctx, method, params...)
	if err != nil {
		return nil, err
	}
	header, err := blockjson.DecodeHeader(object)
	return header, c.falseAnswer(method, err)
}

func (c caller) headerByNumber(ctx context.Context, number rpc.BlockNumber) (*types.Header, error) {
	header, err := c.header(ctx, byNumber, number, false)
	if err != nil || number < 0 {
		return header, err
	}
	return header, c.falseAnswer(byNumber, checkNumber(header, uint64(number)))
}

func (c caller) block(ctx context.Context, method string, params ...any) (*types.Block, error) {
	object, err := c.object(ctx, method, params...)
	if err != nil {
		return nil, err
	}
	block, uncles, err := blockjson.DecodeBlock(object)
	if maxUncles := 2; len(uncles) > maxUncles {
		err = fmt.Errorf("the block lists %d uncles", len(uncles))
	}
	if err != nil {
		return nil, c.falseAnswer(method, err)
	}
	body := block.Body()
	for i := range uncles {
		uncle, err := c.header(ctx, "eth_getUncleByBlockHashAndIndex", block.Hash(), hexutil.Uint(i))
		if err != nil {
			return nil, err
		}
		body.Uncles = append(body.Uncles, uncle)
	}
	return block.WithBody(*body), c.falseAnswer(method, checkBody(block.Header(), body))
}

func checkBody(header *types.Header, body *types.Body) error {
	switch {
	case types.DeriveSha(types.Transactions(body.Transactions), trie.NewStackTrie(nil)) != header.TxHash:
		return errors.New("the transactions are not those of the block's header")
	case types.CalcUncleHash(body.Uncles) != header.UncleHash:
		return errors.New("the uncles are not those of the block's header")
	case header.WithdrawalsHash != nil && types.DeriveSha(types.Withdrawals(body.Withdrawals), trie.NewStackTrie(nil)) != *header.WithdrawalsHash:
		return errors.New("the withdrawals are not those of the block's header")
	}
	return nil
}
