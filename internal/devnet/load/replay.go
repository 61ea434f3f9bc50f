package load

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/ethereum/go-ethereum"
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/txpool"
	"github.com/ethereum/go-ethereum/core/txpool/legacypool"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/ethclient"
	"github.com/ethereum/go-ethereum/rpc"
	"golang.org/x/sync/errgroup"
)

const (
	sendersAtOnce = 16
	headPoll      = 2 * time.Second // of the upstream
	nodePoll      = 50 * time.Millisecond
	// A replay goes on without the transactions that still wait, once none has been
	// included for so many blocks and for so long.
	patienceBlocks = 8
	patienceTime   = 10 * time.Second
)

var (
	errNodeDown = errors.New("the node is down")
	errAtHead   = errors.New("the upstream has not made it yet")
)

// Upstream is the part of an *upstream.Client that a replay uses.
type Upstream interface {
	Head(context.Context) (uint64, error)
	Transactions(ctx context.Context, block uint64) (types.Transactions, error)
}

// Replay is a load of the transactions in an upstream's blocks.
//
// Producers order transactions by fee, so one may be refused for want of what an earlier
// one of its block would have given it. So a block is offered in rounds. Each waits for
// those that were taken, and what is left when a round takes none no longer applies.
type Replay struct {
	Signer   types.Signer
	Upstream Upstream
	First    uint64

	// Node returns the node to send through, or nil while it is down.
	Node func() *ethclient.Client
	// Acknowledged is told once of each transaction that the node has, Done of each
	// block, and Waits of what the replay waits for, and why.
	Acknowledged func(tx common.Hash)
	Done         func(block uint64, transactions, inapplicable int)
	Waits        func(reason string)
}

// Run replays until ctx ends. At the upstream's head it waits for the next block.
func (r Replay) Run(ctx context.Context) {
	var head uint64
	var told string
	for next := r.First; ctx.Err() == nil; {
		var txs types.Transactions
		var err error
		if next > head {
			head, err = r.Upstream.Head(ctx)
		}
		if err == nil && next > head {
			err = errAtHead
		}
		if err == nil {
			txs, err = r.Upstream.Transactions(ctx, next)
		}
		if err != nil {
			if ctx.Err() == nil && err.Error() != told {
				told = err.Error()
				r.Waits(fmt.Sprintf("for block %d: %v", next, err))
			}
			pause(ctx, headPoll)
		} else if inapplicable := r.block(ctx, txs); ctx.Err() == nil {
			r.Done(next, len(txs), inapplicable)
			next++
		}
	}
}

// queue is one sender's transactions of a block.
type queue struct {
	from common.Address
	left types.Transactions // that the node has not taken
	// awaited is the nonce that the sender will have after what was taken in this round.
	// It is zero if none was, or if older ones wait before them.
	awaited uint64
}

// block returns how many of some transactions no longer apply.
func (r Replay) block(ctx context.Context, txs types.Transactions) (left int) {
	var queues []*queue
	for _, tx := range txs {
		from, _ := types.Sender(r.Signer, tx) // the node refuses a bad signature
		i := slices.IndexFunc(queues, func(q *queue) bool { return q.from == from })
		if i < 0 {
			i, queues = len(queues), append(queues, &queue{from: from})
		}
		queues[i].left = append(queues[i].left, tx)
	}
	for left = len(txs); left > 0 && ctx.Err() == nil; {
		r.each(ctx, queues, r.offer)
		before := left
		left = 0
		for _, q := range queues {
			left += len(q.left)
		}
		if left == before {
			break
		}
		r.await(ctx, queues)
	}
	return left
}

// each does something for some senders, side by side, and again until the node has answered.
func (r Replay) each(ctx context.Context, queues []*queue, do func(context.Context, *ethclient.Client, *queue) error) {
	var senders errgroup.Group
	var told sync.Once
	senders.SetLimit(sendersAtOnce)
	for _, q := range queues {
		senders.Go(func() error {
			for start := time.Now(); ; {
				err := r.ask(ctx, func(ctx context.Context, node *ethclient.Client) error { return do(ctx, node, q) })
				if err == nil || !pause(ctx, 10*nodePoll) {
					return nil
				}
				if time.Since(start) > patienceTime {
					told.Do(func() { r.Waits("for the provider: " + err.Error()) })
				}
			}
		})
	}
	_ = senders.Wait()
}

func (r Replay) ask(ctx context.Context, request func(context.Context, *ethclient.Client) error) error {
	node := r.Node()
	if node == nil {
		return errNodeDown
	}
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	return request(ctx, node)
}

// offer sends those of a sender's transactions whose turn it is. One behind a gap would be
// taken too, and then wait for hours.
func (r Replay) offer(ctx context.Context, node *ethclient.Client, q *queue) error {
	if len(q.left) == 0 {
		return nil
	}
	settled, err := node.NonceAt(ctx, q.from, nil)
	if err != nil {
		return err
	}
	next, err := node.PendingNonceAt(ctx, q.from)
	for i, unhindered := 0, next == settled; err == nil && i < len(q.left); {
		tx := q.left[i]
		if tx.Nonce() == next {
			if err = node.SendTransaction(ctx, tx); err == nil {
				next++
			}
		} else { // an earlier try or run may have sent it
			_, _, err = node.TransactionByHash(ctx, tx.Hash())
		}
		switch {
		case err == nil:
			r.Acknowledged(tx.Hash())
			if q.left = slices.Delete(q.left, i, i+1); unhindered {
				q.awaited = tx.Nonce() + 1
			}
		case errors.Is(err, ethereum.NotFound) || isRefusal(err):
			i, err = i+1, nil
		}
	}
	return err
}

// isRefusal tells a verdict on a transaction from a node's own trouble. It goes by the
// wording, since JSON-RPC carries no error types.
func isRefusal(err error) bool {
	troubles := []string{legacypool.ErrTxPoolOverflow.Error(), txpool.ErrAlreadyKnown.Error(), "no proof of account", "busy", "context "}
	return errors.As(err, new(rpc.Error)) && !slices.ContainsFunc(troubles, func(words string) bool { return strings.Contains(err.Error(), words) })
}

// await waits until what was taken has been included, or nothing more is.
func (r Replay) await(ctx context.Context, queues []*queue) {
	var height, progressHeight uint64
	progressTime := time.Now()
	for waiting := slices.Clone(queues); pause(ctx, nodePoll); {
		last := height
		if r.ask(ctx, func(ctx context.Context, node *ethclient.Client) (err error) {
			height, err = node.BlockNumber(ctx)
			return err
		}) != nil || height == last {
			continue
		}
		r.each(ctx, waiting, func(ctx context.Context, node *ethclient.Client, q *queue) error {
			nonce, err := node.NonceAt(ctx, q.from, nil)
			if err == nil && nonce >= q.awaited {
				q.awaited = 0
			}
			return err
		})
		before := len(waiting)
		if waiting = slices.DeleteFunc(waiting, func(q *queue) bool { return q.awaited == 0 }); len(waiting) < before || progressHeight == 0 {
			progressHeight, progressTime = height, time.Now()
		}
		if len(waiting) == 0 || height >= progressHeight+patienceBlocks && time.Since(progressTime) > patienceTime {
			break
		}
	}
	for _, q := range queues {
		q.awaited = 0
	}
}

// pause reports whether ctx has outlasted it.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}
