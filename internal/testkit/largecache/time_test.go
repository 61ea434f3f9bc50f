package largecache

import (
	"errors"
	"fmt"
	"os"
	"runtime"
	"runtime/metrics"
	"testing"
	"time"

	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/node/gcpace"
	"github.com/shallownode/shallownode/internal/node/genesis"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/report/machine"
	"github.com/shallownode/shallownode/internal/testkit"
	"github.com/shallownode/shallownode/proof"
	"github.com/shallownode/shallownode/statecache"
)

// course is a network's blocks, to be validated again and again from their start.
type course struct {
	start     *chain.State
	blocks    []*types.Block
	witnesses [][]byte // compact
}

func (n network) course(b *testing.B) (c course) {
	s, rules := n.open(b), testkit.Must(genesis.Load(n.genesisFile))(b).Ethereum.Config
	defer s.Close()
	c.start = n.restore(b, s)
	for i := range uint64(blockCount) {
		ref, _ := s.Canonical(2 + i)
		c.blocks = append(c.blocks, s.Block(ref))
		c.witnesses = append(c.witnesses, testkit.Must(proof.DecodeWitness(s.Witness(ref)))(b).EncodeCompact())
		chain.RecoverSenders(rules, c.blocks[i])
	}
	return c
}

// run validates blocks until done, and reports what one costs.
func (c course) run(b *testing.B, done func() bool) {
	var (
		tree                        *chain.Chain
		count, accesses, hits, wire int
		slowest                     time.Duration
	)
	started, cpu := time.Now(), machine.CPUTime()
	for ; count < blockCount || !done(); count++ {
		i, began := count%blockCount, time.Now()
		if i == 0 {
			tree = chain.New(c.start, chain.DefaultRetain)
		}
		_, source, err := proof.OpenWitness(c.witnesses[i], protocol.DefaultWitnessLimit)
		testkit.Check(b, err)
		result := testkit.Must(tree.Insert(b.Context(), c.blocks[i], source))(b)
		accesses, hits, wire = accesses+result.Accesses, hits+result.Hits, wire+len(c.witnesses[i])
		slowest = max(slowest, time.Since(began))
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(1e3*time.Since(started).Seconds()/float64(count), "ms/block")
	b.ReportMetric(1e3*(machine.CPUTime()-cpu).Seconds()/float64(count), "cpu-ms/block")
	b.ReportMetric(1e3*slowest.Seconds(), "slowest-ms")
	b.ReportMetric(100*float64(hits)/float64(accesses), "%hits")
	b.ReportMetric(float64(wire/count), "wire-B/block")
}

func collections() uint64 {
	sample := []metrics.Sample{{Name: "/gc/cycles/total:gc-cycles"}}
	metrics.Read(sample)
	return sample[0].Value.Uint64()
}

// discardUntil counts what it is given, and fails from its deadline on.
type discardUntil struct {
	deadline time.Time
	bytes    int
}

func (d *discardUntil) Write(p []byte) (int, error) {
	if time.Now().After(d.deadline) {
		return 0, os.ErrDeadlineExceeded
	}
	d.bytes += len(p)
	return len(p), nil
}

// A run begins and ends with a garbage collection, and pays for all but the
// first. At a million entries they are hundreds of blocks apart.
func BenchmarkBlock(b *testing.B) {
	for _, entries := range []int{statecache.DefaultSettings().Capacity, *large} {
		b.Run(fmt.Sprint(entries), func(b *testing.B) {
			c := networkOf(b, entries).course(b)
			b.Run("alone", func(b *testing.B) {
				runtime.GC()
				last, started := collections(), time.Now()
				c.run(b, func() bool {
					before := last
					last = collections()
					return last > before && time.Since(started) > 5*time.Second
				})
			})
			b.Run("beside-a-snapshot", func(b *testing.B) {
				runtime.GC()
				out, written := &discardUntil{deadline: time.Now().Add(12 * time.Second)}, make(chan error, 1)
				started := time.Now()
				go func() { written <- c.start.Cache().WriteSnapshot(gcpace.Writer{Writer: out}) }()
				c.run(b, func() bool { return len(written) > 0 })
				if err := <-written; !errors.Is(err, os.ErrDeadlineExceeded) {
					testkit.Check(b, err)
				}
				b.ReportMetric(float64(out.bytes)/1e6/time.Since(started).Seconds(), "snapshot-MB/s")
			})
		})
	}
}
