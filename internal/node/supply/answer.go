package supply

import (
	"context"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/internal/fetch"
	"github.com/shallownode/shallownode/internal/node/build"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/proof"
)

const (
	// maxAnswerBytes of parts leave room for their encoding.
	maxAnswerBytes = protocol.MaxStateBytes / 8 * 7
	// codeRoom is the size of an answer from which code is only named.
	codeRoom = protocol.MaxStateBytes / 2
	// maxNamedBytes is more code than one transaction's gas can read.
	maxNamedBytes = 192 << 20
	// leastRunTime is for running a block. A peer waits 5 seconds.
	leastRunTime = 3 * time.Second
)

// State answers a peer's GetState, or returns nil. An answer that would take too
// long or be too large is cut short.
func (s *Supply) State(ctx context.Context, q protocol.GetState) []byte {
	if s.config.Reader.Full == nil {
		return nil
	}
	state := s.await(ctx, q.Block, time.Now())
	if state == nil {
		return nil
	}
	if q.Kind == protocol.Full {
		state = state.Stateless()
	}
	var txs []*types.Transaction
	for _, encoded := range q.Transactions {
		tx := new(types.Transaction)
		if tx.UnmarshalBinary(encoded) != nil || tx.BlobTxSidecar() != nil {
			return nil
		}
		txs = append(txs, tx)
	}

	forBlock, patience := q.Coinbase != common.Address{}, s.trialTime()
	if forBlock {
		patience = max(patience, leastRunTime)
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	a := &answer{Source: s.source(state, fetch.Nothing), turn: s.namingTurn}
	defer a.close()
	read := proof.NewRecorder(a)
	_ = readParts(read, q)
	draft := s.draft(state)
	draft.Time, draft.Coinbase, draft.Random = max(q.Time, state.Header().Time+1), q.Coinbase, q.Random
	if forBlock {
		s.gathered(ctx, draft, txs, func() build.Reads {
			deadline, _ := ctx.Deadline()
			a.guessFrom = time.Now().Add(time.Until(deadline) / 2)
			return draft.TryBlock(ctx, read, txs)
		})
	} else if len(txs) > 0 {
		s.gathered(ctx, draft, txs[:1], func() build.Reads { return draft.Try(ctx, fetch.Limit(read, maxWitnessBytes), txs[0]) })
	}
	witness := read.Witness()
	witness.Codes = a.codes
	return witness.EncodeCompact()
}

// answer is a source that gives as much as one answer holds. For code that comes
// after codeRoom the answer has only the hash, by which the asker then fetches it in
// batches. So the run must get to its end, however much code it reads. When there is
// no time or memory to read more, it is given the last code again. Where that guess
// leads it astray, the answer falls short.
type answer struct {
	proof.Source
	guessFrom time.Time // zero for never
	// A run holds all the code that it reads, so one at a time reads past codeRoom.
	turn    chan struct{}
	hasTurn bool

	codes             [][]byte // or their hashes, as they were read
	last              []byte
	bytes, namedBytes int
}

func (a *answer) Node(owner common.Hash, path []byte, hash common.Hash) ([]byte, error) {
	node, err := a.Source.Node(owner, path, hash)
	if a.bytes += len(node); a.bytes > maxAnswerBytes {
		return nil, fetch.ErrTooMuch
	}
	return node, err
}

func (a *answer) Code(hash common.Hash) ([]byte, error) {
	given := hash[:]
	if a.last == nil || a.mayRead() {
		code, err := a.Source.Code(hash)
		if err != nil {
			return nil, err
		}
		if a.last = code; a.namedBytes == 0 && a.bytes+len(code) <= codeRoom {
			given = code
		} else {
			a.namedBytes += len(code)
		}
	}
	if a.bytes += len(given); a.bytes > maxAnswerBytes {
		return nil, fetch.ErrTooMuch
	}
	a.codes = append(a.codes, given)
	return a.last, nil
}

func (a *answer) mayRead() bool {
	if a.namedBytes > maxNamedBytes || !a.guessFrom.IsZero() && time.Now().After(a.guessFrom) {
		return false
	}
	if a.namedBytes > 0 && !a.hasTurn {
		select {
		case a.turn <- struct{}{}:
			a.hasTurn = true
		default:
			return false
		}
	}
	return true
}

func (a *answer) close() {
	if a.hasTurn {
		<-a.turn
	}
}

// namedIn returns the hashes that an answer has in place of code. Code that is as
// long as a hash is among them, and does no harm.
func namedIn(witness *proof.Witness) (hashes []common.Hash) {
	for _, code := range witness.Codes {
		if len(code) == common.HashLength {
			hashes = append(hashes, common.Hash(code))
		}
	}
	return hashes
}
