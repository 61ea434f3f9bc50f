// Package load keeps a devnet busy: with signed ether and token transfers among
// accounts whose popularity follows Zipf's law, or with an upstream's blocks.
package load

import (
	"context"
	"math/big"
	"strings"
	"sync"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/txpool"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"

	"github.com/shallownode/shallownode/internal/devnet/keys"
	"github.com/shallownode/shallownode/internal/lab/workload"
)

const (
	zipfExponent = 1.0
	tokenShare   = 0.5
	// lanesPerNode is the number of requests that a node has in flight at most.
	lanesPerNode = 4
	// laneBacklog is the number of transfers that wait for a slow node; more are dropped.
	laneBacklog    = 32
	requestTimeout = 10 * time.Second
)

// Client is the part of an *ethclient.Client that a load uses.
type Client interface {
	PendingNonceAt(ctx context.Context, account common.Address) (uint64, error)
	SendTransaction(ctx context.Context, tx *types.Transaction) error
}

// Load describes a stream of transactions.
type Load struct {
	ChainID *big.Int
	Token   common.Address
	// Accounts is the number of keys.Load accounts that hold ether and tokens.
	Accounts int
	// Rate is in transactions a second. Nodes that cannot keep up get fewer.
	Rate float64
	Seed uint64
	// Resumed says that the accounts may have sent transactions before.
	Resumed bool

	// Nodes is the number of nodes, and Node returns one, or nil while it is down.
	Nodes int
	Node  func(i int) Client
	// Acknowledged is told of each transaction that a node has answered with success.
	Acknowledged func(tx common.Hash)
}

type transfer struct {
	from, to int
	amount   int64
	token    bool
}

// Run sends until ctx ends. The seed decides who pays whom; the nodes' speed
// decides how much of that is sent.
func (l Load) Run(ctx context.Context) {
	var running sync.WaitGroup
	defer running.Wait()
	// An account stays in one lane, which keeps its nonces in order without a lock.
	queues := make([]chan transfer, l.Nodes*lanesPerNode)
	for i := range queues {
		queues[i] = make(chan transfer, laneBacklog)
		lane := &lane{Load: l, home: i % l.Nodes, senders: make(map[int]*sender)}
		running.Go(func() { lane.run(ctx, queues[i]) })
	}

	rng, popularity := workload.NewRand(l.Seed), workload.NewZipf(l.Accounts, zipfExponent)
	tick := time.NewTicker(20 * time.Millisecond)
	defer tick.Stop()
	for due, last := 0.0, time.Now(); ; {
		select {
		case <-ctx.Done():
			return
		case now := <-tick.C:
			// After a pause of the whole machine there is nothing to catch up on.
			due += l.Rate * min(now.Sub(last), time.Second).Seconds()
			last = now
		}
		for ; due >= 1; due-- {
			t := transfer{popularity.Draw(rng), popularity.Draw(rng), 1 + rng.Int64N(1000), rng.Float64() < tokenShare}
			select {
			case queues[t.from%len(queues)] <- t:
			default:
			}
		}
	}
}

type lane struct {
	Load
	home    int
	senders map[int]*sender
}

type sender struct {
	keys.Key
	nonce uint64
	// unanswered may or may not have reached a node. Signing another transaction
	// with its nonce could displace one of the two, so it is sent again instead.
	unanswered *types.Transaction
}

func (l *lane) run(ctx context.Context, queue <-chan transfer) {
	for {
		select {
		case <-ctx.Done():
			return
		case t := <-queue:
			if node := l.nearestNode(); node != nil {
				l.send(ctx, node, t)
			}
		}
	}
}

func (l *lane) nearestNode() Client {
	for i := range l.Nodes {
		if node := l.Node((l.home + i) % l.Nodes); node != nil {
			return node
		}
	}
	return nil
}

// send reports no failure: nodes are killed and cut off on purpose.
func (l *lane) send(ctx context.Context, node Client, t transfer) {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	from, err := l.sender(ctx, node, t.from)
	if err != nil {
		return
	}
	if from.unanswered == nil {
		from.unanswered = l.sign(from, t)
	}
	err = node.SendTransaction(ctx, from.unanswered)
	if err == nil {
		l.Acknowledged(from.unanswered.Hash())
	}
	if err == nil || nonceIsTaken(err) {
		from.nonce++
		from.unanswered = nil
	}
}

func (l *lane) sender(ctx context.Context, node Client, i int) (s *sender, err error) {
	if s = l.senders[i]; s != nil {
		return s, nil
	}
	s = &sender{Key: keys.Load(i)}
	if l.Resumed {
		if s.nonce, err = node.PendingNonceAt(ctx, s.Address); err != nil {
			return nil, err
		}
	}
	l.senders[i] = s
	return s, nil
}

func (l *lane) sign(from *sender, t transfer) *types.Transaction {
	to, amount := keys.Load(t.to).Address, big.NewInt(t.amount*params.GWei)
	tx := &types.DynamicFeeTx{
		Nonce:     from.nonce,
		GasTipCap: big.NewInt(params.GWei),
		GasFeeCap: big.NewInt(100 * params.GWei),
		To:        &to,
		Value:     amount,
		Gas:       params.TxGas,
	}
	if t.token {
		tx.To, tx.Value, tx.Gas, tx.Data = &l.Token, nil, workload.TokenTransferGas, workload.TokenTransfer(to, amount)
	}
	return types.MustSignNewTx(from.Private, types.LatestSignerForChainID(l.ChainID), tx)
}

// nonceIsTaken goes by the wording, since JSON-RPC carries no error types.
func nonceIsTaken(err error) bool {
	for _, taken := range []error{txpool.ErrAlreadyKnown, txpool.ErrReplaceUnderpriced, core.ErrNonceTooLow} {
		if strings.Contains(err.Error(), taken.Error()) {
			return true
		}
	}
	return false
}
