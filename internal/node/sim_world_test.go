package node

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"sync"
	"testing"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/params"

	"github.com/shallownode/shallownode/internal/formats/blockjson"
	"github.com/shallownode/shallownode/internal/formats/record"
	"github.com/shallownode/shallownode/internal/node/follow"
	"github.com/shallownode/shallownode/internal/node/genesis"
	"github.com/shallownode/shallownode/proof"
)

// This file is the world of the simulated nodes: a tree of blocks that go-ethereum
// has made and described once, and an upstream that repeats its answers.

const (
	trunkHeight = follow.MaxGap + 150
	// amsterdamHeight is that of the first block of Amsterdam, on any branch.
	amsterdamHeight = 24
)

// worldBlock is a block with go-ethereum's answers about it.
type worldBlock struct {
	payload
	parent   *worldBlock
	children []*worldBlock // of a block of the trunk, the first is too
	onTrunk  bool

	full, brief, witnessJSON json.RawMessage
	witness                  *proof.Witness
}

// ancestor returns the block of a number, or the block itself if that is higher.
func (b *worldBlock) ancestor(number uint64) *worldBlock {
	for b.NumberU64() > number {
		b = b.parent
	}
	return b
}

func (b *worldBlock) descendsFrom(other *worldBlock) bool {
	return b.ancestor(other.NumberU64()) == other
}

// world never changes once it is made.
type world struct {
	genesis *genesis.Genesis
	trunk   []*worldBlock // by number
	blocks  map[common.Hash]*worldBlock
}

var oneWorld *world

// theWorld must be called outside of a synctest bubble.
func theWorld(t *testing.T) *world {
	if oneWorld == nil {
		oneWorld = makeWorld(t)
	}
	return oneWorld
}

// makeWorld makes a trunk with a short fork at every fourth block, and a few that
// are longer than the caches are retained, or than a checkpoint's interval.
func makeWorld(t *testing.T) *world {
	w := &world{
		genesis: realGenesis(func(c *params.ChainConfig) { c.AmsterdamTime = new(uint64(10 * amsterdamHeight)) }),
		blocks:  make(map[common.Hash]*worldBlock),
	}
	geth := newFullNode(t, w.genesis, 1)
	describe := func(b *worldBlock) *worldBlock {
		err := errors.Join(geth.Call(&b.full, "eth_getBlockByHash", b.Hash(), true), geth.Call(&b.brief, "eth_getBlockByHash", b.Hash(), false))
		if err == nil && b.parent != nil {
			err = geth.Call(&b.witnessJSON, witnessMethod, b.Hash())
		}
		if err != nil {
			t.Fatal(err)
		}
		if b.parent != nil {
			b.witness = must(blockjson.DecodeWitness(must(record.ParseObject(b.witnessJSON))(t)))(t)
			b.parent.children = append(b.parent.children, b)
		}
		w.blocks[b.Hash()] = b
		return b
	}
	w.trunk = append(w.trunk, describe(&worldBlock{payload: geth.head, onTrunk: true}))
	for number := range trunkHeight {
		w.trunk = append(w.trunk, describe(&worldBlock{payload: geth.grow(1)[0], parent: w.trunk[number], onTrunk: true}))
	}
	for number := 2; number < trunkHeight-50; number += 4 {
		length := 1 + geth.random.IntN(3)
		if number%40 == 10 {
			length = []int{testRetain + 4, 36}[number/40%2]
		}
		for b := w.trunk[number]; length > 0; length-- {
			child := geth.child(b.payload)
			geth.offer(child)
			b = describe(&worldBlock{payload: child, parent: b})
		}
	}
	return w
}

// simUpstream is an http.RoundTripper that answers as go-ethereum would.
type simUpstream struct {
	*world
	// witnessTime is how long a request for a witness takes. It is set before a node is added.
	witnessTime time.Duration

	mu sync.Mutex
	upstreamState
	calls map[string]int
	sent  []string // the raw transactions
}

type upstreamState struct {
	head, finalized *worldBlock
	down            bool
	// oldestWitness is the number of the oldest block that it has a witness for.
	oldestWitness uint64
	withheld      *worldBlock // has none either
	config        string      // the answer to eth_config, if it has the method
}

func (u *simUpstream) set(change func(*upstreamState)) {
	u.mu.Lock()
	defer u.mu.Unlock()
	change(&u.upstreamState)
}

func (u *simUpstream) count(methods ...string) (calls int) {
	u.mu.Lock()
	defer u.mu.Unlock()
	for _, method := range methods {
		calls += u.calls[method]
	}
	return calls
}

func (u *simUpstream) RoundTrip(request *http.Request) (*http.Response, error) {
	defer request.Body.Close()
	var call roadCall
	if err := json.NewDecoder(request.Body).Decode(&call); err != nil {
		return nil, err
	}
	if call.Method == witnessMethod && u.witnessTime > 0 {
		select {
		case <-time.After(u.witnessTime):
		case <-request.Context().Done():
			return nil, request.Context().Err()
		}
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.down {
		return nil, errors.New("connection refused")
	}
	u.calls[call.Method]++
	result, refusal := u.answer(call)
	body := fmt.Appendf(nil, `{"jsonrpc":"2.0","id":%s,"result":%s}`, call.ID, result)
	if refusal != "" {
		body = fmt.Appendf(nil, `{"jsonrpc":"2.0","id":%s,"error":{"code":-32000,"message":%q}}`, call.ID, refusal)
	}
	return &http.Response{StatusCode: http.StatusOK, Body: io.NopCloser(bytes.NewReader(body))}, nil
}

func (u *simUpstream) answer(call roadCall) (result []byte, refusal string) {
	var first string
	if len(call.Params) > 0 {
		_ = json.Unmarshal(call.Params[0], &first) // all that are served take a string
	}
	block := u.blocks[common.HexToHash(first)]
	switch call.Method {
	case "eth_chainId":
		return fmt.Appendf(nil, "%q", hexutil.EncodeBig(u.genesis.Ethereum.Config.ChainID)), ""
	case "eth_blockNumber":
		return fmt.Appendf(nil, "%q", hexutil.EncodeUint64(u.head.NumberU64())), ""
	case "eth_getBlockByNumber":
		if first == "latest" {
			return u.head.brief, ""
		}
		return u.finalized.brief, ""
	case "eth_getBlockByHash":
		if block == nil {
			return []byte("null"), ""
		}
		return block.full, ""
	case witnessMethod:
		switch {
		case block == nil || block.parent == nil:
			return nil, "block not found"
		case block.NumberU64() < u.oldestWitness || block == u.withheld:
			return nil, "historical state is not available"
		}
		return block.witnessJSON, ""
	case "eth_sendRawTransaction":
		u.sent = append(u.sent, first)
		return fmt.Appendf(nil, "%q", common.Hash{}), ""
	case "eth_config":
		if u.config != "" {
			return []byte(u.config), ""
		}
	}
	return nil, fmt.Sprintf("the method %s does not exist/is not available", call.Method)
}
