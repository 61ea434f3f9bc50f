package node

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	spec "github.com/ethereum/go-ethereum/beacon/engine"
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/node/follow"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/node/status"
	"github.com/shallownode/shallownode/statecache"
)

var (
	simSeeds     = flag.Uint64("sim-seeds", 24, "the number of seeds of TestSimulation; a sixth of them with -short")
	simFirstSeed = flag.Uint64("sim-seed", 0, "the first of them")
)

const (
	simEvents = 60
	// lingering outlasts the timers that a stopped node leaves behind.
	lingering = time.Minute
)

// sleep lets the nodes run for a while of the bubble's time, and come to rest.
func sleep(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

// TestSimulation puts a provider and a follower through random events, and checks
// both after each. A seed fixes the events, but not the order of goroutines.
func TestSimulation(t *testing.T) {
	seeds := *simSeeds
	if testing.Short() {
		seeds /= 6
	}
	var total runCounts
	t.Cleanup(func() { t.Logf("%d seeds: %s", seeds, &total) })
	for seed := *simFirstSeed; seed < *simFirstSeed+seeds; seed++ {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			simulate(t, func(s *simulation) { newRun(s, seed, &total).play() })
		})
	}
}

// run is one seed's way through the world. The network's head is the upstream's.
type run struct {
	*simulation
	random             *rand.Rand
	provider, follower *subject
	head, finalized    *worldBlock
	highest            uint64 // that the head has been
	disconnect         func() // nil while the nodes are apart
	counts             *runCounts
	story              []string
}

// subject is a node, its consensus client if it has one, and a model of it.
type subject struct {
	*simNode
	told *worldBlock // the last head that its consensus client has named

	last    *worldBlock          // its head at the last check
	adopted map[*worldBlock]bool // the blocks that it has validated and had on its chain
	unknown map[*worldBlock]bool // see checkSkipped
	replays map[[2]*worldBlock]*chain.State
}

func newRun(s *simulation, seed uint64, counts *runCounts) *run {
	r := &run{simulation: s, random: rand.New(rand.NewPCG(seed, 19)), head: s.trunk[0], finalized: s.trunk[0], counts: counts}
	s.t.Cleanup(func() {
		if s.t.Failed() {
			s.t.Logf("the events: %q", r.story)
		}
	})
	if seed%3 == 2 {
		s.upstream.witnessTime = 80 * time.Millisecond // so that events meet prefetches under way
	}
	r.provider = r.newProvider()
	role, source := protocol.Shallow, withEngine
	if r.chance(6) {
		role = protocol.Stateless
	}
	if r.chance(4) {
		source = onTrust
	}
	r.follower = r.newSubject(role, func(c *Config) {
		if source(c); seed%4 == 3 {
			c.MaxWitness = 1000 // so that most witnesses come in parts
		}
	})
	r.reconnect()
	return r
}

func (r *run) newProvider() *subject {
	if r.chance(2) {
		return r.newSubject(protocol.Provider, withEngine)
	}
	return r.newSubject(protocol.Provider, func(*Config) {})
}

func (r *run) newSubject(role protocol.Role, source func(*Config)) *subject {
	history := []uint64{40, DefaultHistory}[r.random.IntN(2)]
	return &subject{
		simNode: r.add(role, source, func(c *Config) { c.History = history }), told: r.trunk[0], last: r.trunk[0],
		adopted: make(map[*worldBlock]bool), unknown: make(map[*worldBlock]bool), replays: make(map[[2]*worldBlock]*chain.State),
	}
}

func (r *run) chance(oneIn int) bool { return r.random.IntN(oneIn) == 0 }

func (r *run) either() *subject { return []*subject{r.provider, r.follower}[r.random.IntN(2)] }

func (r *run) play() {
	var events []func() string
	for _, e := range []struct {
		weight int
		event  func() string
	}{
		{10, r.grow}, {3, r.reorganise}, {2, r.leap}, {2, r.offerStray}, {1, r.offerInvalid}, {2, r.restartConsensusClient},
		{2, r.toggleUpstream}, {2, r.pruneUpstream}, {2, r.toggleConnection}, {1, r.replaceProvider},
		{2, r.restartNode}, {5, r.armKill}, {3, r.idle},
	} {
		events = append(events, slices.Repeat([]func() string{e.event}, e.weight)...)
	}
	for range simEvents {
		r.story = append(r.story, events[r.random.IntN(len(events))]())
		r.settle(time.Duration(r.random.IntN(700)) * time.Millisecond)
	}
	r.recover()
}

// settle lets time pass, starts again whoever was killed, and checks both nodes.
func (r *run) settle(d time.Duration) {
	sleep(d)
	for _, n := range []*subject{r.provider, r.follower} {
		for n.store.Err() != nil {
			r.counts.kills.Add(1)
			r.restart(n)
			synctest.Wait()
		}
	}
	r.check(r.provider)
	r.check(r.follower)
}

// recover ends all trouble. Then both nodes must get to the head, and say so.
func (r *run) recover() {
	r.story = append(r.story, "recovery")
	r.provider.writesLeft.Store(0)
	r.follower.writesLeft.Store(0)
	r.settle(0)
	r.upstream.set(func(u *upstreamState) { u.down, u.withheld = false, nil })
	r.reconnect()
	// A node skips no block before this many have been built on it.
	for end := r.highest + follow.MinSkip + 1; r.head.NumberU64() < end; {
		r.moveTo(r.trunk[r.head.NumberU64()+1])
		r.tell(r.provider, true)
		r.tell(r.follower, true)
		r.settle(slotTime / 4)
	}
	r.settle(slotTime)
	for _, n := range []*subject{r.provider, r.follower} {
		s := n.Status()
		if n.head() != r.head || s.Syncing {
			r.t.Fatalf("the %s node is at %d, not at %d, or is syncing: %q", s.Role, s.Height, r.head.Number(), s.Warnings)
		}
		r.counts.add(n)
	}
}

// The events. Each returns a line of the story.

func (r *run) moveTo(head *worldBlock) {
	r.head, r.highest = head, max(r.highest, head.NumberU64())
	// Finality is some way behind, and only ever on the trunk.
	if candidate := head.ancestor(head.NumberU64() - min(head.NumberU64(), 2*testRetain)); candidate.onTrunk && candidate.NumberU64() > r.finalized.NumberU64() && r.chance(3) {
		r.finalized = candidate
	}
	r.upstream.set(func(u *upstreamState) { u.head, u.finalized = r.head, r.finalized })
}

// lastHeight leaves room in the trunk for the recovery.
const lastHeight = trunkHeight - follow.MinSkip - 2

// forward moves the head up its branch, and from the end of a fork to the trunk.
func (r *run) forward(blocks int) {
	for ; blocks > 0 && r.head.NumberU64() < lastHeight; blocks-- {
		if children := r.head.children; len(children) > 0 {
			r.moveTo(children[0])
		} else {
			r.moveTo(r.trunk[r.head.NumberU64()+1])
		}
	}
}

func (r *run) tellBoth() {
	for _, i := range r.random.Perm(2) {
		if !r.chance(6) {
			r.tell([]*subject{r.provider, r.follower}[i], !r.chance(4))
		}
	}
}

// tell has a node's consensus client name the head, perhaps after the payloads
// since the last one, and now and then with a head among those.
func (r *run) tell(n *subject, withPayloads bool) {
	if n.config.Real.JWTSecret == nil {
		return
	}
	var missed []*worldBlock
	for b := r.head; withPayloads && !n.told.descendsFrom(b); b = b.parent {
		missed = append(missed, b)
	}
	for _, b := range slices.Backward(missed) {
		if r.checkVerdict(n, b, n.offer(b.payload)); b != r.head && r.chance(3) {
			r.checkVerdict(n, b, n.choose(b.Hash(), nil))
		}
	}
	n.told = r.head
	r.checkVerdict(n, r.head, n.choose(r.head.Hash(), r.finalized))
}

func (r *run) grow() string {
	for range 1 + r.random.IntN(4) {
		r.forward(1)
		r.tellBoth()
	}
	return fmt.Sprint("grow to ", r.head.Number())
}

func (r *run) leap() string {
	blocks := 8 + r.random.IntN(40)
	if r.chance(12) {
		blocks += follow.MaxGap
	}
	r.forward(blocks)
	if r.chance(2) {
		r.pruneUpstream()
	}
	r.tellBoth()
	return fmt.Sprint("leap to ", r.head.Number())
}

// anyViable returns a block that descends from the finalized one, near the head's height.
func (r *run) anyViable() *worldBlock {
	viable := []*worldBlock{r.finalized}
	for i := 0; i < len(viable); i++ {
		if viable[i].NumberU64() < min(r.head.NumberU64()+2, lastHeight) {
			viable = append(viable, viable[i].children...)
		}
	}
	return viable[max(r.random.IntN(len(viable)), r.random.IntN(len(viable)))]
}

func (r *run) reorganise() string {
	r.moveTo(r.anyViable())
	r.tellBoth()
	return fmt.Sprintf("reorganise to %d, on the trunk: %t", r.head.Number(), r.head.onTrunk)
}

func (r *run) offerStray() string {
	n, b := r.either(), r.anyViable()
	if n.config.Real.JWTSecret != nil && b.parent != nil {
		r.checkVerdict(n, b, n.offer(b.payload))
	}
	return fmt.Sprint("stray payload ", b.Number(), " to the ", n.config.Role)
}

func (r *run) offerInvalid() string {
	n := r.either()
	if n.config.Real.JWTSecret == nil {
		return "nothing"
	}
	// The first fault shows without a witness, and for the second there is none.
	faults := []func(*types.Header){func(h *types.Header) { h.GasLimit *= 2 }, func(h *types.Header) { h.Root[0]++ }}
	bad := r.trunk[r.head.NumberU64()+1].altered(faults[r.random.IntN(2)])
	if n.offer(bad) == spec.VALID || n.choose(bad.Hash(), nil) == spec.VALID {
		r.t.Fatalf("the %s node calls an invalid block valid", n.config.Role)
	}
	return fmt.Sprint("invalid payload to the ", n.config.Role)
}

// restartConsensusClient has it name a head below the finalized block.
func (r *run) restartConsensusClient() string {
	n := r.either()
	finalized := n.store.Finality().Finalized.Number
	if n.config.Real.JWTSecret == nil || finalized == 0 {
		return "nothing"
	}
	old := r.trunk[r.random.Uint64N(finalized)]
	r.checkVerdict(n, old, n.choose(old.Hash(), old.ancestor(old.NumberU64()/2)))
	if height := n.head().NumberU64(); height < finalized {
		r.t.Fatalf("the %s node has gone back to %d, below the finalized block %d", n.config.Role, height, finalized)
	}
	n.told = r.trunk[finalized-min(finalized, 5)]
	return fmt.Sprint("the consensus client of the ", n.config.Role, " names ", old.Number())
}

func (r *run) toggleUpstream() string {
	down := r.chance(2)
	r.upstream.set(func(u *upstreamState) { u.down = down })
	return fmt.Sprint("the upstream is down: ", down)
}

func (r *run) pruneUpstream() string {
	oldest := r.head.NumberU64() - min(r.head.NumberU64(), r.random.Uint64N(30))
	r.upstream.set(func(u *upstreamState) {
		if u.oldestWitness = max(u.oldestWitness, oldest); r.chance(4) {
			u.withheld = r.trunk[r.head.NumberU64()+1]
		}
	})
	return fmt.Sprint("the upstream forgets witnesses before ", oldest)
}

func (r *run) reconnect() {
	if r.disconnect != nil {
		r.disconnect()
	}
	r.disconnect = r.follower.connect(r.provider.simNode)
}

func (r *run) toggleConnection() string {
	if r.disconnect == nil || r.chance(2) {
		r.reconnect()
		return "connect"
	}
	r.disconnect()
	r.disconnect = nil
	return "disconnect"
}

// replaceProvider brings one whose caches begin elsewhere, so that the follower
// takes over its snapshot.
func (r *run) replaceProvider() string {
	r.counts.add(r.provider)
	r.provider.stop()
	r.upstream.set(func(u *upstreamState) { u.oldestWitness = max(u.oldestWitness, r.head.NumberU64()) })
	r.provider = r.newProvider()
	r.reconnect()
	return "a new provider"
}

func (r *run) restartNode() string {
	n := r.either()
	r.restart(n)
	return fmt.Sprint("restart the ", n.config.Role)
}

func (r *run) armKill() string {
	n, writes := r.either(), 1+r.random.Int64N([]int64{4, 40}[r.random.IntN(2)])
	n.writesLeft.Store(writes)
	return fmt.Sprint("kill the ", n.config.Role, " at write ", writes)
}

func (r *run) idle() string {
	d := time.Duration(r.random.IntN(20)) * time.Second
	sleep(d)
	return fmt.Sprint("idle for ", d)
}

// The checks.

// lasting is what a restart must not change.
type lasting struct {
	Head, Digest, Finalized common.Hash
	Origin                  uint64
	Skipped                 string
}

func (n *subject) lasting() lasting {
	return lasting{
		n.ledger.HeadRef().Hash, n.ledger.Head().Cache().Digest(), n.store.Finality().Finalized.Hash,
		n.ledger.Origin().Number, fmt.Sprint(n.store.Skipped()),
	}
}

func (r *run) restart(n *subject) {
	r.counts.snapshots.Add(n.follower.Snapshots())
	n.stop()
	before := n.lasting()
	// Nothing else may move the head before it is compared.
	down := false
	r.upstream.set(func(u *upstreamState) { down, u.down = u.down, true })
	n.start()
	if after := n.lasting(); after != before {
		r.t.Fatalf("a restart has changed the %s node from %+v to %+v", n.config.Role, before, after)
	}
	r.upstream.set(func(u *upstreamState) { u.down = down })
	if r.disconnect != nil {
		r.reconnect()
	}
}

func (r *run) checkVerdict(n *subject, block *worldBlock, status string) {
	r.t.Helper()
	// A block is stored once it is validated, and only then reported. A node that is
	// filling a gap can answer from its store in between.
	if _, stored := n.store.Find(block.Hash()); status == spec.VALID && stored && !n.hasValidated(block) {
		synctest.Wait()
	}
	if status == spec.INVALID || status == spec.VALID && block.parent != nil && !n.hasValidated(block) {
		r.t.Fatalf("the %s node calls block %d %s", n.config.Role, block.Number(), status)
	}
}

func (r *run) check(n *subject) {
	s, head := n.Status(), n.head()
	if head == nil || head.parent != nil && !n.hasValidated(head) {
		r.t.Fatalf("the head of the %s node, at %d, was not validated", s.Role, s.Height)
	}
	if want := r.replay(n, r.blocks[n.ledger.Origin().Hash], head).Cache().Digest(); s.CacheDigest != want {
		r.t.Fatalf("the cache of the %s node, at %d and from origin %d, is not that of a fresh replay", s.Role, s.Height, s.Origin)
	}
	if s.PeerFaults > 0 {
		r.t.Fatalf("the %s node has dropped an honest peer", s.Role)
	}
	if s.PendingTransactions > 0 {
		r.t.Fatalf("%d strangers' transactions wait in the %s node", s.PendingTransactions, s.Role)
	}
	r.checkSkipped(n, head, s.Skipped)
	n.last = head
}

// replay validates the blocks after an origin with go-ethereum's witnesses.
func (r *run) replay(n *subject, origin, block *worldBlock) *chain.State {
	key := [2]*worldBlock{origin, block}
	switch {
	case n.replays[key] != nil:
	case block == origin:
		cache := must(statecache.New(n.config.cache(), "", origin.Root()))(r.t)
		n.replays[key] = must(chain.NewState(r.genesis.Ethereum.Config, cache, origin.Header()))(r.t)
	case block.parent == nil:
		r.t.Fatalf("the origin of the %s node, %d, is not on its chain", n.config.Role, origin.Number())
	default:
		n.replays[key] = must(r.replay(n, origin, block.parent).Validate(r.t.Context(), block.Block, block.witness.Index()))(r.t).State
	}
	return n.replays[key]
}

// checkSkipped checks that each block of a node's chain is listed as skipped if it
// was not validated, and is not if it was validated on that chain. A block that was
// validated on a branch which the node then dropped may be either.
//
// One thing a node cannot know. If it skips more than MaxGap blocks, it does not
// fetch them, and so cannot see whether they descend from its old head.
func (r *run) checkSkipped(n *subject, head *worldBlock, skipped []status.Range) {
	if head.NumberU64() > n.last.NumberU64()+follow.MaxGap {
		for b := head.ancestor(n.last.NumberU64() + follow.MinSkip); !n.last.descendsFrom(b); b = b.parent {
			n.unknown[b] = !n.last.ancestor(b.NumberU64()).onTrunk && b.NumberU64() <= n.last.NumberU64()
		}
	}
	for b := head; b.parent != nil; b = b.parent {
		listed := slices.ContainsFunc(skipped, func(r status.Range) bool { return r.From <= b.NumberU64() && b.NumberU64() <= r.To })
		if listed && n.adopted[b] || !listed && !n.hasValidated(b) && !n.unknown[b] {
			r.t.Fatalf("the %s node, at %d, has skipped %v, but block %d was validated: %t", n.config.Role, head.Number(), skipped, b.Number(), n.hasValidated(b))
		}
	}
	clear(n.adopted)
	for b := head; b.parent != nil; b = b.parent {
		n.adopted[b] = n.hasValidated(b) && !slices.ContainsFunc(skipped, func(r status.Range) bool { return r.From <= b.NumberU64() && b.NumberU64() <= r.To })
	}
}

// runCounts show that the runs have met what they are for.
type runCounts struct{ kills, snapshots, skips atomic.Uint64 }

func (c *runCounts) add(n *subject) {
	c.snapshots.Add(n.follower.Snapshots())
	c.skips.Add(uint64(len(n.store.Skipped())))
}

func (c *runCounts) String() string {
	return fmt.Sprintf("%d kills, %d snapshots taken over, %d ranges skipped", c.kills.Load(), c.snapshots.Load(), c.skips.Load())
}
