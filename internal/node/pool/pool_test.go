package pool

import (
	"context"
	"errors"
	"math/big"
	"slices"
	"sync"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/txpool"
	"github.com/ethereum/go-ethereum/core/txpool/legacypool"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/p2p"

	"github.com/shallownode/shallownode/internal/node/lookup"
	"github.com/shallownode/shallownode/internal/node/protocol"
)

func TestPeersCannotTakeTheRoomOfClients(t *testing.T) {
	for name, c := range map[string]struct{ data, fit int }{
		"by count": {0, maxTransactions},
		"by size":  {1<<17 - 100, maxBytes >> 17},
	} {
		t.Run(name, func(t *testing.T) {
			p, senders := &Gossip{Pool: &Pool{set: newSet(), signer: recipientSigner{}}}, int64(0)
			account := lookup.Account{StateAccount: *types.NewEmptyStateAccount()}
			admit := func(stored bool) error {
				senders++
				from := common.BigToAddress(big.NewInt(senders))
				tx := types.NewTx(&types.LegacyTx{To: &from, Data: make([]byte, c.data)})
				return p.admit(&entry{tx: tx, from: from, cost: tx.Cost(), stored: stored}, account)
			}
			for i := range 3 * c.fit {
				if err := admit(i%3 == 0); err != nil {
					t.Fatal(err)
				}
			}
			if p.set.stored.count != c.fit || p.set.relayed.count != c.fit || p.Len() != 2*c.fit || len(p.set.bySender) != 2*c.fit {
				t.Errorf("holds %+v and %+v, want %d of each", p.set.stored, p.set.relayed, c.fit)
			}
			if err := admit(true); !errors.Is(err, legacypool.ErrTxPoolOverflow) {
				t.Errorf("one more: %v", err)
			}
			for _, e := range p.set.byHash {
				if !e.stored {
					// It may well be mined, so the client must not hear that it was refused.
					if err := p.admit(&entry{tx: e.tx, from: e.from, stored: true}, account); !errors.Is(err, txpool.ErrAlreadyKnown) || e.stored {
						t.Errorf("one more, which a peer has relayed before: %v; stored: %t", err, e.stored)
					}
					break
				}
			}
		})
	}
}

// recipientSigner spares a test the signing of thousands of transactions.
type recipientSigner struct{ types.HomesteadSigner }

func (recipientSigner) Sender(tx *types.Transaction) (common.Address, error) { return *tx.To(), nil }

// connect returns a peer whose connection lasts as long as ctx.
func connect(t *testing.T, ctx context.Context) *protocol.Peer {
	ours, theirs := p2p.MsgPipe()
	handshake := func(pipe *p2p.MsgPipeRW) *protocol.Peer {
		peer, err := protocol.Handshake(ctx, protocol.Link{MsgReadWriter: pipe, Close: func() { pipe.Close() }}, protocol.Hello{Role: protocol.Shallow})
		if err != nil {
			t.Error(err)
		}
		return peer
	}
	var other sync.WaitGroup
	defer other.Wait()
	other.Go(func() { handshake(theirs) })
	return handshake(ours)
}

func TestWaitingTransactionLetsGoOfPeersThatLeft(t *testing.T) {
	p, e := &Gossip{Pool: &Pool{set: newSet()}, outboxes: make(map[*protocol.Peer]*outbox)}, &entry{tx: types.NewTx(&types.LegacyTx{})}
	p.set.add(e)
	join := func(ctx context.Context) *protocol.Peer {
		peer := connect(t, ctx)
		p.NewInbox(peer)
		p.noteHolder(e.tx.Hash(), peer)
		return peer
	}
	first := join(t.Context())
	for range 20 {
		ctx, leave := context.WithCancel(t.Context())
		join(ctx)
		leave()
	}
	if last := join(t.Context()); !slices.Equal(e.holders, []*protocol.Peer{first, last}) {
		t.Errorf("it holds on to %d peers, want the 2 that are connected", len(e.holders))
	}
}

func TestEachPeerIsSentWhatItStillLacksOwnFirst(t *testing.T) {
	p := &Gossip{Pool: &Pool{set: newSet()}, outboxes: make(map[*protocol.Peer]*outbox)}
	quick, slow := p.NewInbox(connect(t, t.Context())), p.NewInbox(connect(t, t.Context()))
	var entries []*entry
	for nonce := range uint64(5) {
		e := &entry{tx: types.NewTx(&types.LegacyTx{Nonce: nonce}), stored: nonce == 4}
		p.set.add(e)
		p.queue(e, lookup.Account{})
		entries = append(entries, e)
	}
	drain := func(in *Inbox) (nonces []uint64) {
		for out := p.next(in.peer, in.outbox); out != nil; out = p.next(in.peer, in.outbox) {
			nonces = append(nonces, out.tx.Nonce())
		}
		return nonces
	}
	if got := drain(quick); !slices.Equal(got, []uint64{4, 0, 1, 2, 3}) {
		t.Errorf("the quick peer is sent %v", got)
	}
	p.set.remove(entries[1])
	p.noteHolder(entries[2].tx.Hash(), slow.peer)
	if got := drain(slow); !slices.Equal(got, []uint64{4, 0, 3}) {
		t.Errorf("after one was mined and one came from it, the slow peer is sent %v", got)
	}
}
