package replay

import (
	"time"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/proof"
)

// counters are what one cache did in a block, or in several.
type counters struct {
	blocks, transactions int64
	accesses, hits       int64
	entries              int64 // cached after each block
	blockBytes           int64
	witness, stateless   size
	missProofBytes       int64
	witnessTime          time.Duration // decoding and hashing
	times                chain.Times
}

// size is how large a witness is.
type size struct {
	nodes, code int64 // the summed lengths of its parts
	wire        int64 // the length of its compact encoding, which is what travels
}

func sizeOf(w *proof.Witness, wire int) size {
	return size{int64(w.NodeBytes()), int64(w.CodeBytes()), int64(wire)}
}

func (s size) total() int64 { return s.nodes + s.code }

func (s size) plus(other size) size {
	return size{s.nodes + other.nodes, s.code + other.code, s.wire + other.wire}
}

func (c *counters) add(other counters) {
	c.blocks += other.blocks
	c.transactions += other.transactions
	c.accesses += other.accesses
	c.hits += other.hits
	c.entries += other.entries
	c.blockBytes += other.blockBytes
	c.witness = c.witness.plus(other.witness)
	c.stateless = c.stateless.plus(other.stateless)
	c.missProofBytes += other.missProofBytes
	c.witnessTime += other.witnessTime
	c.times.Signatures += other.times.Signatures
	c.times.Execution += other.times.Execution
	c.times.Root += other.times.Root
	c.times.Cache += other.times.Cache
}

// hitRate is NaN without accesses.
func (c counters) hitRate() float64 { return float64(c.hits) / float64(c.accesses) }

// perBlock is NaN without blocks.
func (c counters) perBlock(total int64) float64 { return float64(total) / float64(c.blocks) }

func (c counters) secondsPerBlock(total time.Duration) float64 {
	return total.Seconds() / float64(c.blocks)
}

func (c counters) validationTime() time.Duration {
	return c.witnessTime + c.times.Signatures + c.times.Execution + c.times.Root + c.times.Cache
}

func (c counters) downloadSeconds(b Bandwidth) float64 {
	return b.seconds(c.blockBytes + c.witness.wire)
}

// history is counters over time, in bounded memory: when it is full, each pair
// of periods becomes one.
type history struct {
	periods []period
	merges  int // a period has 2^merges blocks
}

type period struct {
	first uint64 // its first block's number
	counters
}

const maxPeriods = 256

func (h *history) add(number uint64, c counters) {
	if n := len(h.periods); n > 0 && h.periods[n-1].blocks < 1<<h.merges {
		h.periods[n-1].add(c)
		return
	}
	if len(h.periods) == maxPeriods {
		for i := range maxPeriods / 2 {
			h.periods[i] = h.periods[2*i]
			h.periods[i].add(h.periods[2*i+1].counters)
		}
		h.periods = h.periods[:maxPeriods/2]
		h.merges++
	}
	h.periods = append(h.periods, period{number, c})
}
