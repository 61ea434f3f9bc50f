package ledger

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/rlp"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/formats/accesslist"
	"github.com/shallownode/shallownode/internal/node/blockid"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/spool"
	"github.com/shallownode/shallownode/proof"
)

// Block is a block for which all has been done that needs no parent: senders
// are recovered and the witness is hashed.
type Block struct {
	*types.Block
	Seal blockid.Seal // stored beside the block, and never looked at; zero if there is none

	// Withheld says that it came with no witness, or with one that is too large.
	Withheld bool

	witness      Witness // the last
	witnessBytes int     // of all witnesses received for it
	wireBytes    int     // the same as they were encoded

	// If this node produced it:
	full     spool.Witness
	sealedAt time.Time
}

// Prepare decodes a block whose seal has been verified. It may run ahead of
// Import, on another goroutine. A witness that cannot be decoded is as good as an
// empty one: Import will say what is missing.
func (l *Ledger) Prepare(encoded *protocol.Block) (*Block, error) {
	header := encoded.Sealed.Header
	var body types.Body
	if err := rlp.DecodeBytes(encoded.Body, &body); err != nil {
		return nil, fmt.Errorf("the body of block %d: %w", header.Number, err)
	}
	block := &Block{Block: accesslist.Attach(types.NewBlockWithHeader(header).WithBody(body), encoded.AccessList), Seal: encoded.Sealed.Seal}
	chain.RecoverSenders(l.config.Rules, block.Block)
	if l.config.Full == nil {
		opened, err := OpenWitness(encoded.Witness, l.WitnessLimit())
		block.Withheld = len(encoded.Witness) == 0 || errors.Is(err, proof.ErrTooLarge)
		block.UseWitness(opened)
	}
	return block, nil
}

// Produced returns a block that this node has just sealed, and whose full witness it has.
func Produced(block *types.Block, seal blockid.Seal, full spool.Witness) *Block {
	return &Block{Block: block, Seal: seal, full: full, sealedAt: time.Now()}
}

// Witness is a witness that is ready to be validated with.
type Witness struct {
	Index     proof.Source
	Bytes     int // of its trie nodes and code
	WireBytes int // as a peer encoded it
}

// OpenWitness decodes a witness of either format. The limit and the errors are
// those of proof.OpenWitness.
func OpenWitness(encoded []byte, limit int) (Witness, error) {
	witness, index, err := proof.OpenWitness(encoded, limit)
	if err != nil {
		return Witness{WireBytes: len(encoded)}, err
	}
	return Witness{index, witness.Size(), len(encoded)}, nil
}

// Indexed is OpenWitness for a witness that is already decoded.
func Indexed(witness spool.Witness) Witness {
	return Witness{Index: witness.Index(), Bytes: witness.Size()}
}

// UseWitness replaces the block's witness.
func (b *Block) UseWitness(witness Witness) {
	b.witness = witness
	b.witnessBytes += witness.Bytes
	b.wireBytes += witness.WireBytes
}

// WitnessLimit returns the size of the largest witness that the node takes whole from a peer.
func (l *Ledger) WitnessLimit() int {
	return cmp.Or(l.config.WitnessLimit, protocol.DefaultWitnessLimit)
}

// Ref returns the block's name.
func (b *Block) Ref() blockid.Ref { return blockid.Ref{Number: b.NumberU64(), Hash: b.Hash()} }
