package rpcapi

import (
	"bytes"
	"context"
	"slices"

	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core/stateless"
	"github.com/ethereum/go-ethereum/rpc"
)

// ExecutionWitness returns a block's full witness as go-ethereum does: headers oldest
// first, code and nodes in the order of their bytes, and with the redeployed code.
func (api debugAPI) ExecutionWitness(ctx context.Context, name rpc.BlockNumberOrHash) (*stateless.ExtWitness, error) {
	return metered(ctx, api.eth, witnessTimeout, func(m *meter) (*stateless.ExtWitness, error) {
		block, err := api.existing(&name)(m)
		if err != nil {
			return nil, err
		}
		r, err := newRerun(m, api.eth, block)
		if err != nil {
			return nil, err
		}
		witness, err := r.run(nil)
		if err != nil {
			return nil, err
		}
		headers, err := r.headers()
		if err != nil {
			return nil, err
		}
		codes := slices.Concat(witness.Codes, r.state.Redeployed())
		answer := &stateless.ExtWitness{Headers: headers, Codes: sortedHex(codes), State: sortedHex(witness.Nodes)}
		m.free(m.working) // all that is left of the run is in the answer
		return answer, m.write(blockFields*len(headers) + sum(codes, hexSize) + sum(witness.Nodes, hexSize))
	})
}

func sortedHex(parts [][]byte) []hexutil.Bytes {
	sorted := make([]hexutil.Bytes, len(parts))
	for i, part := range parts {
		sorted[i] = part
	}
	slices.SortFunc(sorted, func(a, b hexutil.Bytes) int { return bytes.Compare(a, b) })
	return sorted
}
