package node

import (
	"fmt"
	"slices"
	"testing"
	"time"

	spec "github.com/ethereum/go-ethereum/beacon/engine"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/internal/node/follow"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/node/status"
)

// follow has a node's consensus client send the trunk's blocks up to a height,
// each as the head, with finality eight blocks behind.
func (n *simNode) follow(from, to uint64) {
	t := n.sim.t
	t.Helper()
	for _, b := range n.sim.trunk[from : to+1] {
		n.sim.upstream.set(func(u *upstreamState) { u.head = b })
		for range 10 {
			if n.offer(b.payload) == spec.VALID {
				break
			}
			sleep(time.Second)
		}
		if got := n.choose(b.Hash(), b.ancestor(b.NumberU64()-min(b.NumberU64(), 8))); got != spec.VALID {
			t.Fatalf("block %d as the head is %s", b.Number(), got)
		}
	}
}

func (n *simNode) wantHead(number uint64) {
	n.sim.t.Helper()
	if head := n.head(); head != n.sim.trunk[number] {
		n.sim.t.Fatalf("the %s node is at block %d: want %d of the trunk", n.config.Role, head.Number(), number)
	}
}

func (n *simNode) wantSkipped(want ...status.Range) {
	n.sim.t.Helper()
	if got := n.Status().Skipped; !slices.Equal(got, want) {
		n.sim.t.Errorf("the %s node has skipped %v: want %v", n.config.Role, got, want)
	}
}

func TestHeadBelowTheFinalizedBlockIsNotFollowed(t *testing.T) {
	simulate(t, func(s *simulation) {
		n := s.add(protocol.Provider, withEngine)
		n.follow(1, 40)
		for _, when := range []string{"before its own restart", "after it"} {
			if got := n.choose(s.trunk[1].Hash(), s.trunk[0]); got != spec.VALID {
				s.t.Errorf("%s, the node answers %s", when, got)
			}
			n.wantHead(40)
			n.restart()
		}
		// The consensus client works its way up, and its own finality is far behind.
		n.choose(s.trunk[36].Hash(), s.trunk[2])
		n.choose(s.trunk[20].Hash(), s.trunk[2])
		n.wantHead(36)
		if !n.Status().Syncing {
			s.t.Error("four blocks below its old head, the node does not say that it is syncing")
		}
		if n.follow(37, 40); n.Status().Syncing {
			s.t.Error("back at its old head, the node says that it is syncing")
		}
	})
}

func TestHeadFromBeforeTheNodesTimeIsNotFollowed(t *testing.T) {
	simulate(t, func(s *simulation) {
		n := s.add(protocol.Provider, withEngine)
		n.follow(321, 322)
		if got := n.choose(s.trunk[1].Hash(), s.trunk[0]); got != spec.SYNCING {
			s.t.Errorf("a block that the node has not validated is %s", got)
		}
		sleep(time.Minute)
		n.wantHead(322)
	})
}

func TestRewindReturnsOnlyOwnTransactions(t *testing.T) {
	simulate(t, func(s *simulation) {
		n := s.add(protocol.Provider, withEngine)
		n.follow(1, 9)
		txs := s.trunk[10].Transactions()
		own := txs[slices.IndexFunc(txs, func(tx *types.Transaction) bool { return tx.Type() != types.BlobTxType })]
		if err := n.pool.Submit(s.t.Context(), own); err != nil {
			s.t.Fatal(err)
		}
		n.follow(10, 14)
		if waiting := n.pool.Len(); waiting != 0 {
			s.t.Fatalf("%d transactions wait after their blocks", waiting)
		}
		n.restart()
		n.choose(s.trunk[9].Hash(), nil)
		sleep(time.Second)
		if waiting := n.store.Waiting(); len(waiting) != 1 || waiting[0].Hash() != own.Hash() {
			s.t.Errorf("%d transactions wait: want the client's own", len(waiting))
		}
		raw := hexutil.Encode(must(own.MarshalBinary())(s.t))
		s.upstream.set(func(*upstreamState) {
			if !slices.Equal(s.upstream.sent, []string{raw, raw}) {
				s.t.Errorf("%d transactions went upstream: want the client's own, twice", len(s.upstream.sent))
			}
		})
	})
}

// The nodes are at block 10, and the upstream has witnesses from block 23 on.
func TestConsensusClientFarBehind(t *testing.T) {
	const last, oldestWitness, head = 10, 23, 150
	for name, c := range map[string]struct {
		pace     time.Duration
		payloads bool
	}{
		"payloads at once":      {0, true},
		"a payload each second": {time.Second, true},
		"heads alone":           {time.Second, false},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(s *simulation) {
				provider, follower := s.add(protocol.Provider, withEngine), s.add(protocol.Shallow, withEngine)
				follower.connect(provider)
				provider.follow(1, last)
				follower.follow(1, last)
				s.upstream.set(func(u *upstreamState) { u.head, u.oldestWitness = s.trunk[head], oldestWitness })
				calls := func() int { return s.upstream.count(witnessMethod, "eth_getBlockByHash") }
				before := calls()
				for _, b := range s.trunk[last+1 : head+1] {
					for _, n := range []*simNode{provider, follower} {
						if c.payloads {
							n.offer(b.payload)
						}
						n.choose(b.Hash(), nil)
					}
					sleep(c.pace)
				}
				sleep(slotTime)
				for _, n := range []*simNode{provider, follower} {
					n.wantHead(head)
					n.wantSkipped(status.Range{From: last + 1, To: oldestWitness - 1})
				}
				s.t.Logf("%d calls for %d blocks", calls()-before, head-last)
				if made := calls() - before; made > 5*(head-last) {
					s.t.Errorf("%d blocks took %d calls", head-last, made)
				}
			})
		})
	}
}

func TestWitnessesOfAGapAreAskedForTogetherAndOnce(t *testing.T) {
	const last, gap = 4, 100 // more blocks than the follower holds
	simulate(t, func(s *simulation) {
		s.upstream.witnessTime = 100 * time.Millisecond
		n := s.add(protocol.Provider, withEngine)
		n.follow(1, last)
		before, started := s.upstream.count(witnessMethod), time.Now()
		n.choose(s.trunk[last+gap].Hash(), nil)
		n.wantHead(last + gap)
		if rounds := time.Since(started) / s.upstream.witnessTime; rounds != gap/5 {
			s.t.Errorf("%d witnesses took %d rounds: want one in turn and four ahead in each", gap, rounds)
		}
		if calls := s.upstream.count(witnessMethod) - before; calls != gap {
			s.t.Errorf("%d witnesses took %d calls", gap, calls)
		}
	})
}

func TestGapIsSkippedOnlyAsFarAsNeedBe(t *testing.T) {
	for name, c := range map[string]struct {
		head, oldestWitness, withheld uint64
		want                          []status.Range
	}{
		"every witness is there":     {head: 200},
		"the oldest are gone":        {head: 200, oldestWitness: 73, want: []status.Range{{From: 5, To: 72}}},
		"all but the head's":         {head: 60, oldestWitness: 60, want: []status.Range{{From: 5, To: 59}}},
		"one in the middle":          {head: 200, withheld: 100, want: []status.Range{{From: 100, To: 100}}},
		"too far to fetch the block": {head: follow.MaxGap + 20, want: []status.Range{{From: 5, To: follow.MaxGap + 19}}},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(s *simulation) {
				n := s.add(protocol.Provider, withEngine)
				n.follow(1, 4)
				s.upstream.set(func(u *upstreamState) { u.oldestWitness, u.withheld = c.oldestWitness, s.trunk[c.withheld] })
				n.choose(s.trunk[c.head].Hash(), nil)
				sleep(slotTime)
				n.wantHead(c.head)
				n.wantSkipped(c.want...)
				n.restart()
				n.wantSkipped(c.want...)
			})
		})
	}
}

// The blocks beside the node's fork were not validated either.
func TestSkipBeginsWhereTheChainsPart(t *testing.T) {
	simulate(t, func(s *simulation) {
		n, fork := s.add(protocol.Provider, withEngine), s.trunk[6].children[1]
		n.follow(1, 6)
		if got := n.choose(fork.Hash(), nil); got != spec.VALID {
			s.t.Fatalf("the fork is %s", got)
		}
		s.upstream.set(func(u *upstreamState) { u.oldestWitness = 50 })
		n.choose(s.trunk[60].Hash(), nil)
		sleep(slotTime)
		n.wantHead(60)
		n.wantSkipped(status.Range{From: 7, To: 49})
	})
}

// The node began on a fork, so its way to the trunk's head meets none of its blocks.
func TestSkipCoversAForkFromBeforeTheOrigin(t *testing.T) {
	simulate(t, func(s *simulation) {
		n, fork := s.add(protocol.Provider, withEngine), s.trunk[10].children[1].children[0]
		s.upstream.set(func(u *upstreamState) { u.oldestWitness = fork.NumberU64() })
		for _, head := range []*worldBlock{fork, fork.children[0]} {
			n.choose(head.Hash(), nil)
			sleep(time.Second)
		}
		n.wantSkipped(status.Range{From: 1, To: 11})
		s.upstream.set(func(u *upstreamState) { u.oldestWitness = 20 })
		n.choose(s.trunk[22].Hash(), nil)
		sleep(slotTime)
		n.wantHead(22)
		n.wantSkipped(status.Range{From: 1, To: 19})
	})
}

// The node follows a fork from block 50, skips a part of it, and then goes over to the trunk.
func TestSkipCoversAForkFromBeforeTheLastSkip(t *testing.T) {
	simulate(t, func(s *simulation) {
		n, fork := s.add(protocol.Provider, withEngine), s.trunk[50].children[1]
		n.follow(1, 50)
		n.choose(fork.Hash(), nil)
		for len(fork.children) > 0 {
			fork = fork.children[0]
		}
		s.upstream.set(func(u *upstreamState) { u.oldestWitness = 70 })
		for _, step := range []struct {
			head *worldBlock
			from uint64
		}{{fork, 52}, {s.trunk[90], 51}} {
			n.choose(step.head.Hash(), nil)
			sleep(slotTime)
			n.wantSkipped(status.Range{From: step.from, To: 69})
		}
	})
}

func TestReorganisationAfterALongSkipListsNoMore(t *testing.T) {
	simulate(t, func(s *simulation) {
		n := s.add(protocol.Provider, withEngine)
		n.follow(1, 14)
		onFork := s.trunk[290].children[1].children[0] // so the origin is on the fork too
		s.upstream.set(func(u *upstreamState) { u.oldestWitness = onFork.NumberU64() })
		n.choose(onFork.Hash(), nil)
		n.choose(s.trunk[300].Hash(), nil)
		sleep(slotTime)
		n.wantHead(300)
		n.wantSkipped(status.Range{From: 15, To: 291})
	})
}

// Whenever an outage ends, nothing is skipped: the upstream has had it all along.
func TestOutageIsNoReasonToSkip(t *testing.T) {
	for outage := 2 * time.Second; outage < 14*time.Second; outage += 1700 * time.Millisecond {
		t.Run(fmt.Sprint(outage), func(t *testing.T) {
			simulate(t, func(s *simulation) {
				provider, follower := s.add(protocol.Provider, withEngine), s.add(protocol.Shallow, withEngine)
				disconnect := follower.connect(provider)
				follower.follow(1, 2)
				disconnect()
				for _, b := range s.trunk[50:54] {
					follower.offer(b.payload)
					follower.choose(b.Hash(), nil)
				}
				sleep(outage)
				follower.connect(provider)
				sleep(slotTime)
				follower.wantHead(53)
				follower.wantSkipped()
			})
		})
	}
}

// Both forks part from blocks whose caches are gone, too far from each other for one
// branch to hold both, and neither can be validated.
func TestTwoDeepForksDoNotKeepTheNodeBusy(t *testing.T) {
	simulate(t, func(s *simulation) {
		n := s.add(protocol.Provider, withEngine)
		n.follow(1, 52)
		s.upstream.set(func(u *upstreamState) { u.down = true })
		for _, parent := range []int{34, 42} {
			n.offer(s.trunk[parent].children[1].payload)
			sleep(2 * time.Second)
		}
		sleep(2 * time.Minute)
		// A dozen blocks may be validated again for each try, of which there is one every few seconds.
		if got := n.validations.Load(); got > 500 {
			s.t.Errorf("the node has validated %d blocks", got)
		}
	})
}

// The clock is the bubble's, so this is no measure of speed.
func TestPayloadIsAnsweredInTime(t *testing.T) {
	simulate(t, func(s *simulation) {
		n := s.add(protocol.Provider, withEngine)
		n.follow(1, amsterdamHeight)
		s.upstream.set(func(u *upstreamState) { u.down = true })
		asked := time.Now()
		if got := n.offer(s.trunk[amsterdamHeight+1].payload); got != spec.SYNCING {
			s.t.Errorf("with no witness, the block is %s", got)
		}
		if waited := time.Since(asked); waited >= 5*time.Second {
			s.t.Errorf("the answer took %s", waited)
		}
	})
}
