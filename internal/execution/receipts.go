package execution

import (
	"bytes"
	"sync"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/internal/keccak"
)

// digest makes a block's bloom and receipts root. Runs of receipts are jobs for
// other cores, so that little is left when the last transaction ends.
type digest struct {
	trie *listTrie
	jobs sync.WaitGroup

	handed int // how many receipts are in jobs
	weight int // of those after them

	mu    sync.Mutex
	bloom types.Bloom
}

// A job takes receipts of about so many bytes: enough to fill the lanes of a hash
// and to repay waking a core.
const (
	jobWeight     = 24 << 10
	receiptWeight = types.BloomByteLength
	logWeight     = 128
)

// DigestAhead has other cores work on the receipts as they come. The block must
// then get exactly so many transactions.
func (b *Block) DigestAhead(transactions int) {
	b.digest = &digest{trie: newListTrie(transactions)}
}

// offer takes the receipts so far, which are one more than the last time.
func (d *digest) offer(receipts types.Receipts) {
	d.weight += receiptWeight
	for _, log := range receipts[len(receipts)-1].Logs {
		d.weight += logWeight + len(log.Data)
	}
	if d.weight >= jobWeight {
		first := d.handed
		d.handed, d.weight = len(receipts), 0
		d.jobs.Go(func() { d.take(receipts, first) })
	}
}

// take works in the receipts from a first one on.
func (d *digest) take(receipts types.Receipts, first int) {
	bloom := fillBlooms(receipts[first:])
	d.trie.hashLeaves(receipts, first, len(receipts), nil)
	d.mu.Lock()
	defer d.mu.Unlock()
	for i := range bloom {
		d.bloom[i] |= bloom[i]
	}
}

// digestReceipts gives each receipt its bloom, and returns the block's with the receipts root.
func (b *Block) digestReceipts() (types.Bloom, common.Hash) {
	d := b.digest
	if d == nil {
		return fillBlooms(b.receipts), listRoot(b.receipts, nil)
	}
	d.take(b.receipts, d.handed)
	d.jobs.Wait()
	return d.bloom, d.trie.root()
}

// fillBlooms gives each receipt its bloom, and returns their union. The
// addresses and topics of all logs are hashed as one batch. Most repeat what the
// log before has in the same place, and those are hashed once.
func fillBlooms(receipts types.Receipts) (all types.Bloom) {
	type use struct{ receipt, input int32 }
	var logs int
	for _, receipt := range receipts {
		logs += len(receipt.Logs)
	}
	inputs, uses := make([][]byte, 0, 2*logs), make([]use, 0, 2*logs)
	var latest [5]struct { // of the address, and of each topic
		bytes []byte
		use
	}
	add := func(receipt int32, place int, input []byte) {
		last := &latest[place%len(latest)]
		if !bytes.Equal(last.bytes, input) {
			last.bytes, last.input, inputs = input, int32(len(inputs)), append(inputs, input)
		} else if last.receipt == receipt {
			return
		}
		last.receipt = receipt
		uses = append(uses, last.use)
	}
	for r, receipt := range receipts {
		for _, log := range receipt.Logs {
			add(int32(r), 0, log.Address[:])
			for i := range log.Topics {
				add(int32(r), 1+i, log.Topics[i][:])
			}
		}
	}
	hashes := make([]common.Hash, len(inputs))
	keccak.SumAll(hashes, inputs)
	for _, u := range uses {
		addToBloom(&receipts[u.receipt].Bloom, &hashes[u.input])
		addToBloom(&all, &hashes[u.input])
	}
	return all
}

// addToBloom sets the bits that the first three pairs of a hash's bytes name.
// Bit 0 is the lowest of the bloom's last byte.
func addToBloom(bloom *types.Bloom, hash *common.Hash) {
	for i := 0; i < 6; i += 2 {
		bit := (int(hash[i])<<8 | int(hash[i+1])) % types.BloomBitLength
		bloom[types.BloomByteLength-1-bit/8] |= 1 << (bit % 8)
	}
}
