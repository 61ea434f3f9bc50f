package endpoint

import (
	"encoding/json"
	"errors"
	"math/big"
	"net/http"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/rawdb"
	"github.com/ethereum/go-ethereum/core/state"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/vm"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/eth/tracers/logger"
	"github.com/ethereum/go-ethereum/ethdb"
	"github.com/ethereum/go-ethereum/params"
	"github.com/ethereum/go-ethereum/rlp"
	"github.com/ethereum/go-ethereum/rpc"
	"github.com/ethereum/go-ethereum/trie"
	"github.com/ethereum/go-ethereum/triedb"
	"github.com/holiman/uint256"

	"github.com/shallownode/shallownode/internal/replay/fullstate"
	"github.com/shallownode/shallownode/internal/testkit"
)

// Node answers eth_ methods with go-ethereum's trie and EVM, from a database in the
// hash scheme. That may have only a part of the state, as a recording has.
type Node struct {
	Rules  *params.ChainConfig
	Disk   ethdb.Database
	Blocks []*types.Block // the head is the last; the bodies of old ones may be left out
	// Refuses makes a proof that leaves the database an error. Otherwise it ends there,
	// so that a wrong guess costs one answer, as on a node with all state.
	Refuses bool
}

// Handler serves the node.
func (n *Node) Handler(t testing.TB) http.Handler {
	server := rpc.NewServer()
	t.Cleanup(server.Stop)
	testkit.Check(t, server.RegisterName("eth", ethAPI{n, triedb.NewDatabase(n.Disk, triedb.HashDefaults)}))
	return server
}

type ethAPI struct {
	node  *Node
	tries *triedb.Database
}

func (api ethAPI) head() *types.Block { return api.node.Blocks[len(api.node.Blocks)-1] }

func (api ethAPI) find(name rpc.BlockNumberOrHash) (*types.Block, error) {
	hash, byHash := name.Hash()
	number, _ := name.Number()
	for _, block := range api.node.Blocks {
		if byHash && block.Hash() == hash || !byHash && block.Number().Int64() == number.Int64() {
			return block, nil
		}
	}
	if number == rpc.LatestBlockNumber {
		return api.head(), nil
	}
	return nil, errors.New("block not found")
}

func (api ethAPI) ChainId() *hexutil.Big       { return (*hexutil.Big)(api.node.Rules.ChainID) }
func (api ethAPI) BlockNumber() hexutil.Uint64 { return hexutil.Uint64(api.head().NumberU64()) }

func (api ethAPI) GetBlockByNumber(number rpc.BlockNumber, full bool) (json.RawMessage, error) {
	return api.GetBlockByHash(rpc.BlockNumberOrHashWithNumber(number), full)
}

func (api ethAPI) GetBlockByHash(name rpc.BlockNumberOrHash, _ bool) (json.RawMessage, error) {
	block, err := api.find(name)
	if err != nil {
		return nil, err
	}
	return BlockJSON(block)
}

// BlockJSON returns a block without uncles as eth_getBlockByHash does.
func BlockJSON(block *types.Block) (json.RawMessage, error) {
	header, err := json.Marshal(block.Header())
	if err != nil {
		return nil, err
	}
	body, err := json.Marshal(struct {
		Transactions types.Transactions `json:"transactions"`
		Withdrawals  types.Withdrawals  `json:"withdrawals"`
		Uncles       [0]common.Hash     `json:"uncles"`
	}{Transactions: append(types.Transactions{}, block.Transactions()...), Withdrawals: block.Withdrawals()})
	return append(append(header[:len(header)-1], ','), body[1:]...), err
}

// path is a proof, and takes go-ethereum's.
type path []hexutil.Bytes

func (p *path) Put(_, node []byte) error { *p = append(*p, node); return nil }
func (*path) Delete([]byte) error        { return errors.ErrUnsupported }

// prove returns a key's proof and value.
func (api ethAPI) prove(root common.Hash, key []byte) (nodes path, value []byte, err error) {
	t, err := trie.New(trie.TrieID(root), api.tries)
	if err == nil {
		if value, err = t.Get(crypto.Keccak256(key)); err == nil {
			return nodes, value, t.Prove(crypto.Keccak256(key), &nodes)
		}
		for _, node := range t.Witness() {
			nodes = append(nodes, node)
		}
	}
	if !api.node.Refuses {
		err = nil
	}
	return nodes, nil, err
}

func (api ethAPI) account(address common.Address, name rpc.BlockNumberOrHash) (nodes path, account *types.StateAccount, err error) {
	block, err := api.find(name)
	if err != nil {
		return nil, nil, err
	}
	nodes, leaf, err := api.prove(block.Root(), address[:])
	if account = types.NewEmptyStateAccount(); leaf != nil {
		err = rlp.DecodeBytes(leaf, account)
	}
	return nodes, account, err
}

type slotJSON struct {
	Key   common.Hash `json:"key"`
	Proof path        `json:"proof"`
}

type proofJSON struct {
	AccountProof path       `json:"accountProof"`
	StorageProof []slotJSON `json:"storageProof"`
}

func (api ethAPI) GetProof(address common.Address, slots []common.Hash, name rpc.BlockNumberOrHash) (*proofJSON, error) {
	nodes, account, err := api.account(address, name)
	answer := &proofJSON{AccountProof: nodes}
	for i := 0; i < len(slots) && err == nil; i++ {
		nodes, _, err = api.prove(account.Root, slots[i][:])
		answer.StorageProof = append(answer.StorageProof, slotJSON{slots[i], nodes})
	}
	return answer, err
}

func (api ethAPI) GetCode(address common.Address, name rpc.BlockNumberOrHash) (hexutil.Bytes, error) {
	_, account, err := api.account(address, name)
	if err != nil {
		return nil, err
	}
	return rawdb.ReadCode(api.node.Disk, common.Hash(account.CodeHash)), nil
}

type callJSON struct {
	From  common.Address
	To    *common.Address
	Gas   hexutil.Uint64
	Value hexutil.U256
	Data  hexutil.Bytes
}

type listJSON struct {
	AccessList types.AccessList `json:"accessList"`
}

// CreateAccessList runs the call once.
func (api ethAPI) CreateAccessList(call callJSON, name rpc.BlockNumberOrHash) (*listJSON, error) {
	block, err := api.find(name)
	if err != nil {
		return nil, err
	}
	statedb, err := state.New(block.Root(), state.NewDatabase(api.tries, state.NewCodeDB(api.node.Disk)))
	if err != nil {
		return nil, err
	}
	surroundings := core.NewEVMBlockContext(block.Header(), fullstate.NewHeaders(api.node.Rules), nil)
	surroundings.BaseFee = new(big.Int)
	tracer := logger.NewAccessListTracer(nil, nil)
	evm := vm.NewEVM(surroundings, statedb, api.node.Rules, vm.Config{NoBaseFee: true, Tracer: tracer.Hooks()})
	defer evm.Release()
	free := common.U2560
	msg := &core.Message{From: call.From, To: call.To, GasLimit: uint64(call.Gas), Value: (*uint256.Int)(&call.Value), Data: call.Data, GasPrice: free, GasFeeCap: free, GasTipCap: free}
	_, err = core.ApplyMessage(evm, msg.SkipNonceCheck(), nil)
	return &listJSON{tracer.AccessList()}, err
}
