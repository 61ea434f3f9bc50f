package lightclient

import (
	"encoding/json"
	"fmt"

	"github.com/ethereum/go-ethereum/beacon/merkle"
	"github.com/ethereum/go-ethereum/beacon/types"
	"github.com/ethereum/go-ethereum/common"
)

// message is the JSON of a bootstrap or of any update. Each has only some of the
// fields. One that is missing stays zero, and fails a proof or the signature.
type message struct {
	Version string `json:"version"`
	Data    struct {
		Header          header                        `json:"header"`
		Committee       types.SerializedSyncCommittee `json:"current_sync_committee"`
		CommitteeBranch merkle.Values                 `json:"current_sync_committee_branch"`

		Attested      header              `json:"attested_header"`
		Signature     types.SyncAggregate `json:"sync_aggregate"`
		SignatureSlot common.Decimal      `json:"signature_slot"`

		Finalized      header        `json:"finalized_header"`
		FinalityBranch merkle.Values `json:"finality_branch"`

		Next       types.SerializedSyncCommittee `json:"next_sync_committee"`
		NextBranch merkle.Values                 `json:"next_sync_committee_branch"`
	} `json:"data"`
}

// header is a beacon block's header, with the proof of an execution block: of its
// header, or from Gloas on of its hash.
type header struct {
	Beacon    types.Header    `json:"beacon"`
	Execution json.RawMessage `json:"execution"`
	BlockHash common.Hash     `json:"execution_block_hash"`
	Branch    merkle.Values   `json:"execution_branch"`
}

func (h *header) withProof(version string) (types.HeaderWithExecProof, error) {
	if h.Execution == nil {
		return types.HeaderWithExecProof{Header: h.Beacon, Proof: &types.GloasExecutionProof{ExecutionBlockHash: h.BlockHash, Branch: h.Branch}}, nil
	}
	execution, err := types.ExecutionHeaderFromJSON(version, h.Execution)
	if err != nil {
		return types.HeaderWithExecProof{}, fmt.Errorf("the execution header: %w", err)
	}
	return types.HeaderWithExecProof{Header: h.Beacon, Proof: &types.LegacyHeaderProof{PayloadHeader: execution, Branch: h.Branch}}, nil
}

func (m *message) bootstrap() types.BootstrapData {
	d := &m.Data
	return types.BootstrapData{Header: d.Header.Beacon, Committee: &d.Committee, CommitteeRoot: d.Committee.Root(), CommitteeBranch: d.CommitteeBranch}
}

func (m *message) signed() types.SignedHeader {
	return types.SignedHeader{Header: m.Data.Attested.Beacon, Signature: m.Data.Signature, SignatureSlot: uint64(m.Data.SignatureSlot)}
}

// committeeUpdate leaves out a finalized header that is zero or of an earlier period,
// as in a period without finality. go-ethereum would refuse the whole update for it,
// though it only says nothing about the next committee, which is signed all the same.
func (m *message) committeeUpdate() *types.LightClientUpdate {
	d := &m.Data
	update := &types.LightClientUpdate{AttestedHeader: m.signed(), NextSyncCommitteeRoot: d.Next.Root(), NextSyncCommitteeBranch: d.NextBranch}
	if finalized := d.Finalized.Beacon; finalized != (types.Header{}) && finalized.SyncPeriod() == d.Attested.Beacon.SyncPeriod() {
		update.FinalizedHeader, update.FinalityBranch = &finalized, d.FinalityBranch
	}
	return update
}

func (m *message) optimisticUpdate() (types.OptimisticUpdate, error) {
	attested, err := m.Data.Attested.withProof(m.Version)
	return types.OptimisticUpdate{Attested: attested, Signature: m.Data.Signature, SignatureSlot: uint64(m.Data.SignatureSlot)}, err
}

func (m *message) finalityUpdate() (types.FinalityUpdate, error) {
	head, err := m.optimisticUpdate()
	if err != nil {
		return types.FinalityUpdate{}, err
	}
	finalized, err := m.Data.Finalized.withProof(m.Version)
	return types.FinalityUpdate{
		Attested: head.Attested, Signature: head.Signature, SignatureSlot: head.SignatureSlot,
		Finalized: finalized, FinalityBranch: m.Data.FinalityBranch,
	}, err
}

// decoded makes a function that judges a value into one that judges its JSON.
func decoded[T any](accept func(*T) error) func([]byte) error {
	return func(answer []byte) error {
		value := new(T)
		if err := json.Unmarshal(answer, value); err != nil {
			return fmt.Errorf("the answer is not of the Beacon API: %w", err)
		}
		return accept(value)
	}
}
