package rpcapi

import (
	"math"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core/forkid"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/vm"
	"github.com/ethereum/go-ethereum/params"
	"github.com/ethereum/go-ethereum/rpc"
)

// What a node says of itself and of its network.

func (api *ethAPI) ChainId() *hexutil.Big {
	return (*hexutil.Big)(api.backend.Config().ChainID)
}

type syncProgress struct {
	StartingBlock hexutil.Uint64 `json:"startingBlock"`
	CurrentBlock  hexutil.Uint64 `json:"currentBlock"`
	HighestBlock  hexutil.Uint64 `json:"highestBlock"`
}

// Syncing returns false or a syncProgress.
func (api *ethAPI) Syncing() any {
	highest, syncing := api.backend.Syncing()
	if !syncing {
		return false
	}
	return syncProgress{hexutil.Uint64(api.backend.Oldest()), hexutil.Uint64(api.backend.Head().Number.Uint64()), hexutil.Uint64(highest)}
}

type forksJSON struct {
	Current *forkJSON `json:"current"`
	Next    *forkJSON `json:"next"`
	Last    *forkJSON `json:"last"`
}

type forkJSON struct {
	ActivationTime  uint64                    `json:"activationTime"`
	ChainID         *hexutil.Big              `json:"chainId"`
	ForkID          hexutil.Bytes             `json:"forkId"`
	BlobSchedule    *params.BlobConfig        `json:"blobSchedule"`
	Precompiles     map[string]common.Address `json:"precompiles"`
	SystemContracts map[string]common.Address `json:"systemContracts"`
}

// Config describes the fork in force, and the next and the last that are scheduled (EIP-7910).
func (api *ethAPI) Config() (*forksJSON, error) {
	header, err := headerByNumber(api.backend, rpc.EarliestBlockNumber)
	if header == nil {
		return nil, err
	}
	genesis := types.NewBlockWithHeader(header)
	config := api.backend.Config()
	current := config.LatestFork(api.backend.Head().Time)
	out := &forksJSON{Current: describeFork(config, genesis, config.Timestamp(current))}
	for fork := current + 1; fork <= config.LatestFork(math.MaxUint64); fork++ {
		if scheduled := describeFork(config, genesis, config.Timestamp(fork)); scheduled != nil {
			if out.Last = scheduled; out.Next == nil {
				out.Next = scheduled
			}
		}
	}
	return out, nil
}

func describeFork(config *params.ChainConfig, genesis *types.Block, start *uint64) *forkJSON {
	if start == nil {
		return nil
	}
	id := forkid.NewID(config, genesis, math.MaxUint64, *start)
	fork := &forkJSON{
		ChainID: (*hexutil.Big)(config.ChainID), ForkID: id.Hash[:], BlobSchedule: config.BlobConfig(config.LatestFork(*start)),
		Precompiles: make(map[string]common.Address), SystemContracts: config.ActiveSystemContracts(*start),
	}
	if *start > genesis.Time() {
		fork.ActivationTime = *start
	}
	for address, contract := range vm.ActivePrecompiledContracts(config.Rules(config.LondonBlock, true, *start)) {
		fork.Precompiles[contract.Name()] = address
	}
	return fork
}

type capabilitiesJSON struct {
	Head struct {
		Number hexutil.Uint64 `json:"number"`
		Hash   common.Hash    `json:"hash"`
	} `json:"head"`
	Blocks       keptJSON `json:"blocks"`
	Transactions keptJSON `json:"tx"`
	Receipts     keptJSON `json:"receipts"`
	Logs         keptJSON `json:"logs"`
	State        keptJSON `json:"state"`
	Proofs       keptJSON `json:"stateproofs"`
}

type keptJSON struct {
	Disabled bool           `json:"disabled"`
	Oldest   hexutil.Uint64 `json:"oldestBlock"`
	Window   *windowJSON    `json:"deleteStrategy,omitzero"`
}

type windowJSON struct {
	Type   string         `json:"type"`
	Blocks hexutil.Uint64 `json:"retentionBlocks"`
}

// Capabilities gives one range for everything: a node serves all of a block for
// as long as it keeps the block.
func (api *ethAPI) Capabilities() *capabilitiesJSON {
	kept := keptJSON{Oldest: hexutil.Uint64(api.backend.Oldest())}
	if history := api.backend.History(); history > 0 {
		kept.Window = &windowJSON{"window", hexutil.Uint64(history)}
	}
	out := &capabilitiesJSON{Blocks: kept, Transactions: kept, Receipts: kept, Logs: kept, State: kept, Proofs: kept}
	head := api.backend.Head()
	out.Head.Number, out.Head.Hash = hexutil.Uint64(head.Number.Uint64()), head.Hash()
	return out
}
