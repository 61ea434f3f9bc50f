package upstream

import (
	"fmt"
	"io"
	"math/big"
	"net/http"
	"net/http/httptest"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core/stateless"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/rpc"

	"github.com/shallownode/shallownode/proof"
)

// mockNode serves a chain of empty blocks. A block's extra data is its name,
// such as "a3", and its witness has that name as its one trie node. It
// knows only its canonical chain, and gives witnesses only by number.
type mockNode struct {
	mu            sync.Mutex
	chain         []*types.Header
	uncle         *types.Header       // of block 1, if any
	beforeWitness func(number uint64) // runs under mu
}

func newMockNode(blocks int) *mockNode {
	n := &mockNode{chain: []*types.Header{{Number: new(big.Int), Difficulty: new(big.Int)}}}
	n.fork("a", 1, blocks)
	return n
}

// fork replaces the blocks from first on with a new branch that ends at last.
func (n *mockNode) fork(branch string, first, last int) {
	n.chain = n.chain[:first]
	for i := first; i <= last; i++ {
		n.chain = append(n.chain, &types.Header{
			ParentHash: n.chain[i-1].Hash(), Number: big.NewInt(int64(i)), Difficulty: new(big.Int), Extra: fmt.Append(nil, branch, i),
			TxHash: types.EmptyTxsHash, UncleHash: types.EmptyUncleHash,
		})
	}
}

// handler serves the given namespaces of "eth" and "debug".
func (n *mockNode) handler(t *testing.T, namespaces ...string) http.Handler {
	server := rpc.NewServer()
	t.Cleanup(server.Stop)
	for _, namespace := range namespaces {
		if err := server.RegisterName(namespace, n); err != nil {
			t.Fatal(err)
		}
	}
	return server
}

func (n *mockNode) ChainId() hexutil.Uint64 { return 1337 }

func (n *mockNode) BlockNumber() hexutil.Uint64 {
	n.mu.Lock()
	defer n.mu.Unlock()
	return hexutil.Uint64(len(n.chain) - 1)
}

type mockBlock struct {
	header *types.Header
	uncles string
}

func (b mockBlock) MarshalJSON() ([]byte, error) {
	text, err := b.header.MarshalJSON()
	if err != nil {
		return nil, err
	}
	return fmt.Appendf(text[:len(text)-1], `,"transactions":[],"uncles":[%s]}`, b.uncles), nil
}

func (n *mockNode) GetBlockByNumber(number rpc.BlockNumber, _ bool) *mockBlock {
	n.mu.Lock()
	defer n.mu.Unlock()
	if number == rpc.LatestBlockNumber {
		number = rpc.BlockNumber(len(n.chain) - 1)
	}
	if int(number) >= len(n.chain) {
		return nil
	}
	block := &mockBlock{header: n.chain[number]}
	if number == 1 && n.uncle != nil {
		block.uncles = fmt.Sprintf("%q", n.uncle.Hash())
	}
	return block
}

func (n *mockNode) GetUncleByBlockHashAndIndex(common.Hash, hexutil.Uint) *types.Header {
	return n.uncle
}

func (n *mockNode) ExecutionWitness(number hexutil.Uint64) (*stateless.ExtWitness, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.beforeWitness != nil {
		n.beforeWitness(uint64(number))
	}
	if int(number) >= len(n.chain) {
		return nil, fmt.Errorf("block %d not found", number)
	}
	return &stateless.ExtWitness{Headers: n.chain[number-1 : number : number], State: []hexutil.Bytes{n.chain[number].Extra}}, nil
}

func serve(t *testing.T, handler http.Handler) string {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return server.URL
}

// dial returns a client that does not wait long between tries.
func dial(t *testing.T, urls ...string) *Client {
	t.Helper()
	c, err := New(urls...)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(c.Close)
	c.timing = timing{
		call: time.Minute, witness: time.Minute, firstPause: time.Millisecond, maxPause: time.Millisecond, poll: time.Millisecond,
		importing: 10 * time.Millisecond, list: time.Minute, rateLimit: time.Minute, stuck: time.Hour, demotion: time.Hour,
		tries: defaultTiming.tries, triesInOutage: defaultTiming.triesInOutage,
	}
	return c
}

// counted counts a handler's requests.
func counted(handler http.Handler, requests *atomic.Int64) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		requests.Add(1)
		handler.ServeHTTP(w, r)
	})
}

// inTurn gives each request to the next handler, and the rest to the last.
func inTurn(handlers ...http.Handler) http.Handler {
	var requests atomic.Int64
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		handlers[min(int(requests.Add(1)), len(handlers))-1].ServeHTTP(w, r)
	})
}

var (
	hangUp = http.HandlerFunc(func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) })
	hang   = http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body) // so that the server notices the client leave
		<-r.Context().Done()
	})
)

func acceptAny(*proof.Witness) error { return nil }
