package supply

import (
	"bytes"
	"slices"
	"sync"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/rlp"

	"github.com/shallownode/shallownode/internal/keccak"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/proof"
)

// fetched holds what a builder has had from providers, for as long as it goes on
// reading it. That is apart from the shelf, so that one transaction's state may be
// larger than the shelf, and displaces no other's witness. The zero value is
// ready, and safe for concurrent use.
type fetched struct {
	mu         sync.Mutex
	young, old map[common.Hash][]byte // a part that is read becomes young
	// named maps each code that an answer only named to the list from there on.
	named map[common.Hash][]common.Hash
}

func (f *fetched) age() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.young, f.old, f.named = nil, f.young, nil
}

// put copies the parts, so that a small one does not keep a large message alive.
func (f *fetched) put(witness *proof.Witness) {
	parts := slices.Concat(witness.Codes, witness.Nodes)
	for _, header := range witness.Headers { // from before a fork, for BLOCKHASH
		encoded, _ := rlp.EncodeToBytes(header) // it was decoded from that
		parts = append(parts, encoded)
	}
	hashes := make([]common.Hash, len(parts))
	keccak.SumAll(hashes, parts)
	f.mu.Lock()
	defer f.mu.Unlock()
	for i, hash := range hashes {
		if f.use(hash) == nil {
			f.keep(hash, bytes.Clone(parts[i]))
		}
	}
}

func (f *fetched) part(hash common.Hash) []byte {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.use(hash)
}

// use needs f.mu, as keep does.
func (f *fetched) use(hash common.Hash) []byte {
	if part := f.old[hash]; part != nil {
		f.keep(hash, part)
	}
	return f.young[hash]
}

func (f *fetched) keep(hash common.Hash, part []byte) {
	if f.young == nil {
		f.young = make(map[common.Hash][]byte)
	}
	f.young[hash] = part
}

// name notes code that an answer had no room for, in the order in which it is read.
func (f *fetched) name(codes []common.Hash) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.named == nil {
		f.named = make(map[common.Hash][]common.Hash)
	}
	for i, hash := range codes {
		f.named[hash] = codes[i:]
	}
}

// codesFrom returns a missing code, and as many of those that are missing after it
// as one request may name.
func (f *fetched) codesFrom(first common.Hash) []common.Hash {
	f.mu.Lock()
	defer f.mu.Unlock()
	codes := []common.Hash{first}
	for _, hash := range f.named[first] {
		if len(codes) == protocol.MaxCodes {
			break
		}
		if hash != first && f.use(hash) == nil {
			codes = append(codes, hash)
		}
	}
	return codes
}
