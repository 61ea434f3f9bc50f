// Package beaconmock is a beacon node for tests of a light client. It has sync
// committees of its own, with real signatures, and serves what a test has them sign.
//
// Its headers have the form of Gloas, which can prove a block of any fork.
package beaconmock

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"math/bits"
	"net/http"
	"path"
	"strconv"
	"sync"

	"github.com/ethereum/go-ethereum/beacon/params"
	"github.com/ethereum/go-ethereum/beacon/types"
	"github.com/ethereum/go-ethereum/common"
	bls "github.com/protolambda/bls12-381-util"
)

// Chain makes a beacon chain's messages. Chains of different seeds have different committees.
type Chain struct {
	Config *params.ChainConfig
	Seed   uint64
}

// Block is a beacon block: its slot, and the hash of its execution block.
type Block struct {
	Slot uint64
	Hash common.Hash
}

// Update is what a committee signs.
type Update struct {
	Head, Finalized Block  // the second may be zero
	Signers         int    // all if 0
	SignatureSlot   uint64 // the one after the head's if 0
	Next            *Chain // whose committee is the next, if not this chain's
}

// Message is an answer of the Beacon API, with the fields of every kind.
type Message struct {
	Version string `json:"version"`
	Data    struct {
		Header          Header                         `json:"header,omitzero"`
		Committee       *types.SerializedSyncCommittee `json:"current_sync_committee,omitzero"`
		CommitteeBranch []common.Hash                  `json:"current_sync_committee_branch,omitzero"`
		Attested        Header                         `json:"attested_header,omitzero"`
		Finalized       Header                         `json:"finalized_header"`
		FinalityBranch  []common.Hash                  `json:"finality_branch,omitzero"`
		Next            *types.SerializedSyncCommittee `json:"next_sync_committee,omitzero"`
		NextBranch      []common.Hash                  `json:"next_sync_committee_branch,omitzero"`
		Signature       types.SyncAggregate            `json:"sync_aggregate"`
		SignatureSlot   uint64                         `json:"signature_slot,string"`
	} `json:"data"`
}

// Header is a beacon block's header, with the proof of its execution block.
type Header struct {
	Beacon struct {
		Slot     uint64      `json:"slot,string"`
		Proposer uint64      `json:"proposer_index,string"`
		Parent   common.Hash `json:"parent_root"`
		State    common.Hash `json:"state_root"`
		Body     common.Hash `json:"body_root"`
	} `json:"beacon"`
	Hash   common.Hash   `json:"execution_block_hash"`
	Branch []common.Hash `json:"execution_branch"`
}

func (h Header) root() common.Hash {
	return (&types.Header{Slot: h.Beacon.Slot, StateRoot: h.Beacon.State, BodyRoot: h.Beacon.Body}).Hash()
}

// tree is a Merkle tree that has some leaves, by generalized index. All else is zero.
type tree map[uint64]common.Hash

func (t tree) node(index uint64) common.Hash {
	for leaf := range t {
		if below := bits.Len64(leaf) - bits.Len64(index); below > 0 && leaf>>below == index {
			return sha256.Sum256(append(t.node(2*index).Bytes(), t.node(2*index+1).Bytes()...))
		}
	}
	return t[index]
}

func (t tree) branch(index uint64) (siblings []common.Hash) {
	for ; index > 1; index /= 2 {
		siblings = append(siblings, t.node(index^1))
	}
	return siblings
}

// key returns the sum of the keys of some of a period's members, who all have the same.
func (c Chain) key(period uint64, members int) *bls.SecretKey {
	var secret [32]byte
	binary.BigEndian.PutUint64(secret[24:], (c.Seed<<32+period+1)*uint64(members))
	key := new(bls.SecretKey)
	if err := key.Deserialize(&secret); err != nil {
		panic(err)
	}
	return key
}

func (c Chain) committee(period uint64) *types.SerializedSyncCommittee {
	key, err := bls.SkToPk(c.key(period, 1))
	if err != nil {
		panic(err)
	}
	committee, member := new(types.SerializedSyncCommittee), key.Serialize()
	for at := 0; at < len(committee); at += len(member) {
		copy(committee[at:], member[:])
	}
	return committee
}

func (c Chain) header(b Block, state tree) Header {
	index := params.BodyIndexExecBlockHash(c.Config.ForkNameAtSlot(b.Slot))
	body := tree{index: b.Hash}
	h := Header{Hash: b.Hash, Branch: body.branch(index)}
	h.Beacon.Slot, h.Beacon.State, h.Beacon.Body = b.Slot, state.node(1), body.node(1)
	return h
}

func (c Chain) bootstrap(b Block) (m Message) {
	d, index := &m.Data, params.StateIndexSyncCommittee(c.Config.ForkNameAtSlot(b.Slot))
	m.Version, d.Committee = "gloas", c.committee(types.SyncPeriod(b.Slot))
	state := tree{index: d.Committee.Root()}
	d.Header, d.CommitteeBranch = c.header(b, state), state.branch(index)
	return m
}

// Root returns a block's root, as a checkpoint or as a finalized block.
func (c Chain) Root(b Block) common.Hash { return c.bootstrap(b).Data.Header.root() }

// Sign returns a message that serves as an update of any kind.
func (c Chain) Sign(u Update) (m Message) {
	d, fork := &m.Data, c.Config.ForkNameAtSlot(u.Head.Slot)
	finality, next := params.StateIndexFinalBlock(fork), params.StateIndexNextSyncCommittee(fork)
	m.Version, d.Next = "gloas", cmp.Or(u.Next, &c).committee(types.SyncPeriod(u.Head.Slot)+1)
	state := tree{next: d.Next.Root()}
	if u.Finalized != (Block{}) {
		d.Finalized = c.bootstrap(u.Finalized).Data.Header
		state[finality] = d.Finalized.root()
	}
	d.Attested, d.FinalityBranch, d.NextBranch = c.header(u.Head, state), state.branch(finality), state.branch(next)

	signed, err := c.Config.Forks.SigningRoot(u.Head.Slot/params.EpochLength, d.Attested.root())
	if err != nil {
		panic(err)
	}
	signers := cmp.Or(u.Signers, params.SyncCommitteeSize)
	for i := range signers {
		d.Signature.Signers[i/8] |= 1 << (i % 8)
	}
	d.SignatureSlot = cmp.Or(u.SignatureSlot, u.Head.Slot+1)
	d.Signature.Signature = bls.Sign(c.key(types.SyncPeriod(d.SignatureSlot), signers), signed[:]).Serialize()
	return m
}

// Node serves the light client's part of the Beacon API, under any prefix. The zero
// value has nothing. It is safe for concurrent use.
type Node struct {
	mu       sync.Mutex
	messages map[string]Message // by the last part of the path, or by period
	requests int
}

func (n *Node) set(name string, m Message) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.messages == nil {
		n.messages = make(map[string]Message)
	}
	n.messages[name] = m
}

// AddCheckpoint serves a block's bootstrap, and returns its root.
func (n *Node) AddCheckpoint(c Chain, b Block) common.Hash {
	n.set(c.Root(b).Hex(), c.bootstrap(b))
	return c.Root(b)
}

// SetCommittee serves a message as the update of its period.
func (n *Node) SetCommittee(m Message) {
	n.set(strconv.FormatUint(types.SyncPeriod(m.Data.Attested.Beacon.Slot), 10), m)
}

// SetHead serves a message as the optimistic update and, if it has a finalized
// block, as the finality update.
func (n *Node) SetHead(m Message) {
	m.Data.Next = nil
	if m.Data.Finalized.Branch != nil {
		n.set("finality_update", m)
	}
	n.set("optimistic_update", m)
}

// Requests returns the number of requests so far.
func (n *Node) Requests() int {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.requests
}

// ServeHTTP gives one committee update at most, however many are asked for.
func (n *Node) ServeHTTP(out http.ResponseWriter, request *http.Request) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.requests++
	period := request.URL.Query().Get("start_period")
	switch m, found := n.messages[cmp.Or(period, path.Base(request.URL.Path))]; {
	case !found:
		http.Error(out, "block not found: "+request.URL.String(), http.StatusNotFound)
	case period != "":
		_ = json.NewEncoder(out).Encode([]Message{m}) // the client may have left
	default:
		_ = json.NewEncoder(out).Encode(m)
	}
}
