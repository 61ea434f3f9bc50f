package standin

import (
	"encoding/binary"
	"slices"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/internal/formats/trace"
	"github.com/shallownode/shallownode/proof"
)

// Witness is a block's stateless witness, and a proof.Source of its parts.
type Witness struct {
	proof.Witness
	state     *State
	batch     batch
	bytecodes map[common.Hash][]byte
	// at finds a node in Nodes by the start of its hash. Should two ever clash,
	// a validator would miss one of them and say so.
	at map[uint64]int32
}

func startOf(hash []byte) uint64 { return binary.LittleEndian.Uint64(hash) }

// Witness returns the stateless witness of a transition that was planned from
// the state: exactly what a validator with no cache will ask for. It is valid
// until the next call.
func (s *State) Witness(t *Transition) *Witness {
	s.mark(t, func(op trace.Op) marks {
		return [...]marks{trace.Read: accessed, trace.Write: accessed | written, trace.Delete: accessed | deleted}[op]
	})
	defer s.mark(t, func(trace.Op) marks { return 0 })

	w := &s.witness
	if w.at == nil {
		w.state, w.at = s, make(map[uint64]int32)
	}
	clear(w.at)
	w.batch.reset()
	w.Nodes, w.Codes, w.bytecodes = w.Nodes[:0], nil, t.bytecodes

	walk := s.walker(&w.batch, common.Hash{})
	walk.link(new(walk.top()), false)
	w.batch.hash()
	for i := range w.batch.drafts {
		d := &w.batch.drafts[i]
		if _, repeat := w.at[startOf(d.hash[:])]; d.wanted && !repeat { // small tries may share a node
			w.at[startOf(d.hash[:])], w.Nodes = int32(len(w.Nodes)), append(w.Nodes, w.batch.node(d))
		}
	}
	for _, hash := range slices.Compact(slices.SortedFunc(slices.Values(t.Codes), common.Hash.Cmp)) {
		w.Codes = append(w.Codes, t.bytecodes[hash])
	}
	return w
}

func (s *State) mark(t *Transition, marksOf func(trace.Op) marks) {
	for _, a := range t.Accounts {
		s.accounts.mark(a.key, marksOf(a.Op))
		storage := s.storage[a.key]
		for _, slot := range a.Slots {
			storage.mark(slot.key, marksOf(slot.Op))
		}
	}
}

// Record returns the parts that read asks for, as a proof.Recorder would. It is
// cheaper, because the nodes are numbered already.
func (w *Witness) Record(read func(proof.Source) error) (*proof.Witness, error) {
	r := &recorder{w, make([]bool, len(w.Nodes)), proof.NewRecorder(w)}
	if err := read(r); err != nil {
		return nil, err
	}
	recorded := r.rest.Witness()
	recorded.Nodes = make([][]byte, 0, len(w.Nodes))
	for i, node := range w.Nodes {
		if r.asked[i] {
			recorded.Nodes = append(recorded.Nodes, node)
		}
	}
	return recorded, nil
}

type recorder struct {
	*Witness
	asked []bool // by node
	rest  *proof.Recorder
}

func (r *recorder) Node(owner common.Hash, path []byte, hash common.Hash) ([]byte, error) {
	if i, ok := r.at[startOf(hash[:])]; ok {
		r.asked[i] = true
		return r.Nodes[i], nil
	}
	return r.rest.Node(owner, path, hash)
}

func (r *recorder) Code(hash common.Hash) ([]byte, error) { return r.rest.Code(hash) }

// Node implements proof.Source.
func (w *Witness) Node(owner common.Hash, path []byte, hash common.Hash) ([]byte, error) {
	if i, ok := w.at[startOf(hash[:])]; ok {
		return w.Nodes[i], nil
	}
	return nil, &proof.WitnessError{Part: proof.PartNode, Hash: hash, Owner: owner, Path: slices.Clone(path)}
}

// Code implements proof.Source.
func (w *Witness) Code(hash common.Hash) ([]byte, error) {
	if code, ok := w.bytecodes[hash]; ok {
		return code, nil
	}
	return nil, &proof.WitnessError{Part: proof.PartCode, Hash: hash}
}

// Header implements proof.Source.
func (w *Witness) Header(hash common.Hash) (*types.Header, error) { return w.state.Header(hash) }
