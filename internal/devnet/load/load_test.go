package load

import (
	"context"
	"errors"
	"math/big"
	"math/rand/v2"
	"sync"
	"testing"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/txpool"
	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/internal/devnet/keys"
	"github.com/shallownode/shallownode/internal/lab/workload"
)

// flakyPool loses some requests, and the answers to some that it has carried out.
type flakyPool struct {
	t  *testing.T
	mu sync.Mutex

	rng    *rand.Rand
	sent   map[common.Address][]common.Hash // by nonce
	tokens int
}

const usedNonces = 5

func (p *flakyPool) PendingNonceAt(context.Context, common.Address) (uint64, error) {
	return usedNonces, nil
}

func (p *flakyPool) SendTransaction(_ context.Context, tx *types.Transaction) error {
	from, err := types.Sender(types.LatestSignerForChainID(common.Big1), tx)
	if err != nil {
		p.t.Error(err)
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	sent, index := p.sent[from], int(tx.Nonce())-usedNonces
	switch {
	case p.rng.IntN(5) == 0:
		return errors.New("connection refused")
	case index >= 0 && index < len(sent) && sent[index] == tx.Hash():
		return errors.New(txpool.ErrAlreadyKnown.Error())
	case index != len(sent):
		p.t.Errorf("%v sent nonce %d after %d transactions", from, tx.Nonce(), usedNonces+len(sent))
	}
	p.sent[from] = append(sent, tx.Hash())
	if len(tx.Data()) > 0 {
		p.tokens++
	}
	if p.rng.IntN(5) == 0 {
		return errors.New("connection reset")
	}
	return nil
}

func TestNoncesHaveNoGapsOrRivalsWhenNodesFail(t *testing.T) {
	const wanted = 600
	pool := &flakyPool{t: t, rng: workload.NewRand(1), sent: make(map[common.Address][]common.Hash)}
	ctx, stop := context.WithTimeout(t.Context(), time.Minute)
	defer stop()
	acknowledged := make(map[common.Hash]bool)
	Load{
		ChainID: big.NewInt(1), Accounts: 100, Rate: 1000, Resumed: true, Nodes: 3,
		Node: func(i int) Client {
			if i == 0 {
				return nil
			}
			return pool
		},
		Acknowledged: func(tx common.Hash) {
			pool.mu.Lock()
			defer pool.mu.Unlock()
			if acknowledged[tx] = true; len(acknowledged) == wanted {
				stop()
			}
		},
	}.Run(ctx)

	total := 0
	for _, sent := range pool.sent {
		total += len(sent)
	}
	if len(acknowledged) < wanted || len(acknowledged) >= total {
		t.Errorf("%d of %d transactions acknowledged, want at least %d and not all", len(acknowledged), total, wanted)
	}
	if pool.tokens < total/4 || pool.tokens > 3*total/4 {
		t.Errorf("%d of %d transactions call the token, want about half", pool.tokens, total)
	}
	// The first account's own node is down.
	if first, last := len(pool.sent[keys.Load(0).Address]), len(pool.sent[keys.Load(99).Address]); first <= 3*last {
		t.Errorf("the most popular account sent %d transactions, and the least %d", first, last)
	}
}
