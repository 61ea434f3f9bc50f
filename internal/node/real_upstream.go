package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"sync/atomic"
	"time"

	"github.com/ethereum/go-ethereum/core/forkid"
	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/internal/fetch"
	"github.com/shallownode/shallownode/internal/node/follow"
	"github.com/shallownode/shallownode/internal/node/serve"
	"github.com/shallownode/shallownode/internal/upstream"
)

const (
	// probeTime is how long an upstream has to show that it is there.
	probeTime = 3 * time.Second
	// forkInterval is the time between two looks at the upstream's forks.
	forkInterval = 10 * time.Minute
)

// watchedUpstream is a provider's upstreams, and whether any answers.
type watchedUpstream struct {
	*upstream.Client
	node    *Node
	failure atomic.Pointer[error]
}

// openUpstream refuses an upstream of another chain, but not one that is down.
func openUpstream(ctx context.Context, n *Node) (*watchedUpstream, error) {
	dial := upstream.New
	if via := n.config.Real.transport; via != nil {
		dial = func(urls ...string) (*upstream.Client, error) { return upstream.NewVia(via, urls...) }
	}
	client, err := dial(n.config.Real.Upstreams...)
	if err != nil {
		return nil, fmt.Errorf("--upstream: %w", err)
	}
	n.closers = append(n.closers, func() error { client.Close(); return nil })
	client.RequireChain(n.config.Genesis.Ethereum.Config.ChainID.Uint64())
	u := &watchedUpstream{Client: client, node: n}
	switch err := u.probe(ctx); {
	case errors.Is(err, upstream.ErrWrongChain):
		return nil, fmt.Errorf("--upstream: %w", err)
	case err != nil:
		n.config.Log.Warn("No upstream answers yet; will keep trying", "err", err)
	}
	return u, nil
}

// assembleProvider has the follower and the server share one fetcher, so that the
// upstream makes each witness once.
func (r *realNetwork) assembleProvider(following follow.Config, serving serve.Config) (err error) {
	fetcher, patience := follow.NewUpstream(following, r.upstream.Client), cmp.Or(r.config.Real.patience, follow.DefaultPatience)
	r.reader.Upstream, r.reader.Guesses = r.upstream.Client, fetch.GuessesAt(r.upstream.Client)
	r.real = follow.NewReal(following, fetcher, patience)
	serving.FetchFull = func(ctx context.Context, block *types.Block, accept follow.Accept) error {
		return fetcher.Witness(ctx, block, nil, accept)
	}
	if r.server, err = serve.New(serving); err != nil {
		return err
	}
	provider := serve.NewProvider(serve.Waiting{Server: r.server, Await: r.real.Fetch}, fetcher.Block, patience, r.config.Log)
	r.answers = provider
	r.closers = append(r.closers, func() error { provider.Close(); return nil })
	r.addLoops(func(ctx context.Context) { r.upstream.watch(ctx, r.real) })
	return nil
}

// Err returns why no upstream has answered the last probe, or nil.
func (u *watchedUpstream) Err() error { return *u.failure.Load() }

func (u *watchedUpstream) probe(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, probeTime)
	defer cancel()
	_, err := u.Head(ctx)
	u.failure.Store(&err)
	return err
}

// watch probes the upstreams once a slot, and more often while they are down,
// until ctx ends. Now and then it looks at their forks.
func (u *watchedUpstream) watch(ctx context.Context, follower *follow.Real) {
	var forksChecked time.Time
	for {
		wait := probeTime
		if u.Err() == nil {
			if wait = slotTime; time.Since(forksChecked) > forkInterval && u.checkForks(ctx, follower) {
				forksChecked = time.Now()
			}
		}
		select {
		case <-time.After(wait):
			_ = u.probe(ctx) // Err tells
		case <-ctx.Done():
			return
		}
	}
}

// checkForks warns of a fork that the upstream is on or has next, and that the node
// lacks. It reports whether it had an answer.
func (u *watchedUpstream) checkForks(ctx context.Context, follower *follow.Real) bool {
	ctx, cancel := context.WithTimeout(ctx, probeTime)
	defer cancel()
	forks, err := u.Forks(ctx)
	if err != nil {
		return false
	}
	var unknown uint64
	for _, fork := range forks {
		if !u.node.knowsForkAt(fork.Time) {
			u.node.config.Log.Warn("The upstream has a fork that this node does not know: update shallownode, or its genesis file",
				"begins", time.Unix(int64(fork.Time), 0).UTC(), "fork_id", fmt.Sprintf("%#x", fork.ID))
			unknown = fork.Time
			break
		}
	}
	follower.ExpectUnknownFork(unknown)
	return true
}

// knowsForkAt reports whether the node's rules change at a time, or begin no earlier.
func (n *Node) knowsForkAt(timestamp uint64) bool {
	id := func(at uint64) [4]byte {
		return forkid.NewID(n.config.Genesis.Ethereum.Config, n.genesisBlock, math.MaxUint64, at).Hash
	}
	return timestamp <= n.genesisBlock.Time() || id(timestamp-1) != id(timestamp)
}
