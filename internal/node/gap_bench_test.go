package node

import (
	"bytes"
	"context"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"testing"
	"time"

	"github.com/ethereum/go-ethereum/core"

	"github.com/shallownode/shallownode/internal/execution"
	"github.com/shallownode/shallownode/internal/node/control"
	"github.com/shallownode/shallownode/internal/node/follow"
	"github.com/shallownode/shallownode/internal/node/genesis"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/testkit"
	"github.com/shallownode/shallownode/statecache"
)

const gapRoundTrip = 50 * time.Millisecond

// BenchmarkGap times a node that is told of a head 48 blocks above its own: a provider
// behind a distant upstream, and a shallow node behind a distant provider. The walk
// back to its own head takes a round trip a block of that time. Empty blocks show
// the waiting alone.
func BenchmarkGap(b *testing.B) {
	const count = 1 + 48
	g := realGenesis(nil)
	g.Cache = statecache.DefaultSettings()
	b.Run("empty", func(b *testing.B) {
		disk, made, _ := core.GenerateChainWithGenesis(g.Ethereum, execution.Engine, count, func(_ int, block *core.BlockGen) { block.SetPoS() })
		fillGap(b, g, withWitnesses(b, g.Ethereum, disk, g.Ethereum.ToBlock().Header(), made))
	})
	b.Run("mainnet-sized", func(b *testing.B) { fillGap(b, g, mainnetSized(b, g.Ethereum, count, 55)) })
}

func fillGap(b *testing.B, g *genesis.Genesis, blocks []recorded) {
	near, _ := recording{g.Ethereum.Config.ChainID.Uint64(), blocks}.stream(b)
	proxy := httputil.NewSingleHostReverseProxy(must(url.Parse(near))(b))
	far := httptest.NewServer(http.HandlerFunc(func(out http.ResponseWriter, request *http.Request) {
		body, _ := io.ReadAll(request.Body) // or the server may close it under the proxy
		request.Body = io.NopCloser(bytes.NewReader(body))
		time.Sleep(gapRoundTrip)
		proxy.ServeHTTP(out, request)
	}))
	b.Cleanup(far.Close)

	start := func(b *testing.B, role protocol.Role, upstreams ...string) (n *Node, stop func()) {
		config := testConfig(g, role, 0, b.TempDir())
		withEngine(&config)
		config.Real.Upstreams = upstreams
		ctx, cancel := context.WithCancel(b.Context())
		n = must(Start(ctx, config))(b)
		n.Obey(control.Orders{})
		return n, func() { cancel(); testkit.Check(b, n.Wait()) }
	}
	fill := func(b *testing.B, n *Node) time.Duration {
		dialEngine(b, n.Engine()).advance(blocks[0].payload)
		started := time.Now()
		testkit.Check(b, n.kind.(*realNetwork).real.Choose(b.Context(), follow.Choice{Head: blocks[len(blocks)-1].Hash()}))
		return time.Since(started)
	}
	report := func(b *testing.B, took []time.Duration) {
		b.ReportMetric(0, "ns/op")
		b.ReportMetric(medianMilliseconds(took), "ms/gap")
	}

	b.Run("upstream", func(b *testing.B) {
		var took []time.Duration
		for b.Loop() {
			n, stop := start(b, protocol.Provider, far.URL)
			took = append(took, fill(b, n))
			b.ReportMetric(float64(n.reader.Upstream.Counts().Calls), "calls")
			stop()
		}
		report(b, took)
	})
	b.Run("peer", func(b *testing.B) {
		provider, stop := start(b, protocol.Provider, near)
		defer stop()
		fill(b, provider)
		var took []time.Duration
		for b.Loop() {
			n, stop := start(b, protocol.Shallow)
			n.Obey(control.Orders{Peers: enodes(&testNode{Node: provider}), Delay: gapRoundTrip})
			waitFor(b, "a connection", func() bool { return len(n.network.All()) > 0 })
			took = append(took, fill(b, n))
			stop()
		}
		report(b, took)
	})
}
