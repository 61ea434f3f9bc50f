package e2e

import (
	"bytes"
	"math/big"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/consensus/beacon"
	"github.com/ethereum/go-ethereum/consensus/ethash"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/p2p"
	"github.com/ethereum/go-ethereum/rlp"
	"github.com/ethereum/go-ethereum/rpc"

	"github.com/shallownode/shallownode/internal/devnet/keys"
	"github.com/shallownode/shallownode/internal/node/blockid"
	"github.com/shallownode/shallownode/internal/node/genesis"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/node/slots"
	"github.com/shallownode/shallownode/internal/node/status"
	"github.com/shallownode/shallownode/internal/testkit"
	"github.com/shallownode/shallownode/proof"
	"github.com/shallownode/shallownode/statecache"
)

// The codes of docs/protocol.md. The mock writes its own messages, because a
// protocol.Peer keeps to the limits.
const (
	codeHello         = 0
	codeHead          = 1
	codeBlock         = 2
	codeGetBlocks     = 4
	codeGetWitness    = 5
	codeGetCheckpoint = 6
	codeGetSnapshot   = 7
	codeReply         = 10

	replyPart = 1 << 20
)

func encode[T any](t *testing.T, value T) []byte {
	t.Helper()
	data, err := rlp.EncodeToBytes(value)
	check(t, err)
	return data
}

// mockPeer is the only producer of a network, and the only peer of a node.
type mockPeer struct {
	t     *testing.T
	conn  p2p.MsgReadWriter
	chain []*types.Block // blocks 0 and 1
}

var nodeURL = regexp.MustCompile(`rpc=(http://\S+)`)

// startWithMockPeer starts a capped shallow node, and waits until it has dialled the mock.
func startWithMockPeer(t *testing.T) (*run, *mockPeer) {
	producer, dir := keys.Producer(0), t.TempDir()
	g, err := genesis.New([]common.Address{producer.Address}, time.Second, statecache.DefaultSettings(), nil)
	check(t, err)
	g.Ethereum.Timestamp -= 3600
	check(t, g.Save(filepath.Join(dir, "genesis.json")))
	_, blocks, _ := core.GenerateChainWithGenesis(g.Ethereum, beacon.New(ethash.NewFaker()), 1, func(_ int, b *core.BlockGen) {
		b.SetCoinbase(producer.Address)
	})

	conns := make(chan p2p.MsgReadWriter, 1)
	server := &p2p.Server{Config: p2p.Config{
		PrivateKey: producer.Private, ListenAddr: "127.0.0.1:0", MaxPeers: 1, NoDiscovery: true, NoDial: true,
		Protocols: []p2p.Protocol{{Name: "shallow", Version: 1, Length: codeReply + 1, Run: func(_ *p2p.Peer, conn p2p.MsgReadWriter) error {
			conns <- conn
			<-t.Context().Done()
			return nil
		}}},
	}}
	check(t, server.Start())
	t.Cleanup(server.Stop)
	r := startCapped(t, "node", "--genesis", filepath.Join(dir, "genesis.json"), "--datadir", filepath.Join(dir, "node"),
		"--port", "0", "--p2p-port", "0", "--peers", server.Self().URLv4())

	m := &mockPeer{t: t, chain: []*types.Block{g.Block(), blocks[0]}}
	select {
	case m.conn = <-conns:
	case <-r.done:
		t.Fatalf("the node ended: %v", r.cmd.ProcessState)
	}
	var hello protocol.Hello
	check(t, m.await(codeHello).Decode(&hello))
	hello.Role = protocol.Producer
	check(t, p2p.Send(m.conn, codeHello, hello))
	check(t, m.await(codeHead).Discard())
	return r, m
}

func (m *mockPeer) await(code uint64) p2p.Msg {
	msg, err := m.conn.ReadMsg()
	check(m.t, err)
	if msg.Code != code {
		m.t.Fatalf("got message %d, want %d", msg.Code, code)
	}
	return msg
}

// request returns the id of the node's next request.
func (m *mockPeer) request(code uint64) uint64 {
	var request struct {
		ID    uint64
		Query rlp.RawValue
	}
	check(m.t, m.await(code).Decode(&request))
	return request.ID
}

func (m *mockPeer) sendPart(id uint64, more bool, data []byte) error {
	return p2p.Send(m.conn, codeReply, struct {
		ID   uint64
		More bool
		Data []byte
	}{id, more, data})
}

func (m *mockPeer) answer(code uint64, data []byte) {
	id := m.request(code)
	for ; len(data) > replyPart; data = data[replyPart:] {
		check(m.t, m.sendPart(id, true, data[:replyPart]))
	}
	check(m.t, m.sendPart(id, false, data))
}

// answerEndlessly sends parts until the node hangs up.
func (m *mockPeer) answerEndlessly(code uint64) {
	id, part := m.request(code), make([]byte, replyPart)
	for range oversize / replyPart {
		if m.sendPart(id, true, part) != nil {
			return
		}
	}
	m.t.Error("the node took an answer of 4 GiB")
}

func (m *mockPeer) seal(header *types.Header) blockid.Sealed {
	sealed, err := slots.Sign(header, keys.Producer(0).Private)
	check(m.t, err)
	return sealed
}

// push sends block 1 without a witness.
func (m *mockPeer) push(body *types.Body) {
	check(m.t, p2p.Send(m.conn, codeBlock, protocol.Block{Sealed: m.seal(m.chain[1].Header()), Body: encode(m.t, body)}))
}

// offerCheckpoint leads the node to ask for the snapshot of a block 1 with that state root.
func (m *mockPeer) offerCheckpoint(root common.Hash) {
	first, second := m.chain[1].Header(), m.chain[1].Header()
	first.Root = root
	second.ParentHash, second.Number, second.Time = first.Hash(), big.NewInt(2), first.Time+1
	check(m.t, p2p.Send(m.conn, codeHead, blockid.Ref{Number: 1000}))
	m.answer(codeGetBlocks, nil)
	m.answer(codeGetCheckpoint, encode(m.t, protocol.Checkpoint{
		Headers:     []*types.Header{first, m.chain[0].Header()},
		Descendants: []blockid.Sealed{m.seal(second)},
	}))
}

// deepSnapshot holds one account, on whose path lie that many extensions of one nibble.
func deepSnapshot(t *testing.T, depth int) (root common.Hash, snapshot []byte) {
	account := common.Address{1}
	key := crypto.Keccak256(account[:])
	var trie proof.Witness
	for i := depth - 1; i >= 0; i-- {
		const oddExtension = 0x10
		nibble := key[i/2%len(key)] >> (4 * (1 - i%2)) & 0xf
		node := encode(t, [][]byte{{oddExtension | nibble}, root[:]})
		root, trie.Nodes = crypto.Keccak256Hash(node), append(trie.Nodes, node)
	}
	return root, slices.Concat([]byte{1}, encode(t, [][][]byte{{account[:], nil, nil}}), trie.Encode())
}

// denseSnapshot has about that size, and a one-byte node for every 20 bytes of it.
func denseSnapshot(t *testing.T, size int) []byte {
	tiny := bytes.Repeat([]byte{1}, size/20) // each byte is its own encoding
	nodes := []rlp.RawValue{tiny, encode(t, make([]byte, size-len(tiny)))}
	return slices.Concat([]byte{1}, rlp.EmptyList, encode(t, [][]rlp.RawValue{nil, nil, nodes}))
}

func TestOversizedPeerMessagesAreRefusedUnderACap(t *testing.T) {
	testkit.Long(t)
	for name, c := range map[string]struct {
		send func(*mockPeer)
		want string
	}{
		"message": {func(m *mockPeer) {
			const largest = 1<<24 - 1 // that devp2p carries
			check(m.t, m.conn.WriteMsg(p2p.Msg{Code: codeBlock, Size: largest, Payload: bytes.NewReader(make([]byte, largest))}))
		}, "message 2 has 16777215 bytes: the limit is 10485760"},
		"body": {func(m *mockPeer) {
			m.push(&types.Body{Transactions: slices.Repeat(types.Transactions{types.NewTx(&types.LegacyTx{})}, 1_000_000)})
		}, "has 1000000 transactions"},
		"witness": {func(m *mockPeer) {
			m.push(m.chain[1].Body())
			m.answerEndlessly(codeGetWitness)
		}, "a reply of more than 67108864 bytes"},
		"snapshot": {func(m *mockPeer) {
			m.offerCheckpoint(m.chain[1].Root())
			m.answerEndlessly(codeGetSnapshot)
		}, "a reply of more than 268435456 bytes"},
		"tiny parts": {func(m *mockPeer) {
			snapshot := denseSnapshot(m.t, 255<<20)
			m.offerCheckpoint(m.chain[1].Root())
			m.answer(codeGetSnapshot, snapshot)
		}, "over the limit of 2097152"},
		"trie depth": {func(m *mockPeer) {
			root, snapshot := deepSnapshot(m.t, 200_000)
			m.offerCheckpoint(root)
			m.answer(codeGetSnapshot, snapshot)
		}, "its keys are not 32 bytes long"},
	} {
		t.Run(name, func(t *testing.T) {
			r, m := startWithMockPeer(t)
			c.send(m)
			eventually(t, "the node drops the peer", func() bool {
				r.wantRunning()
				return strings.Contains(r.stderr.String(), "Dropped a peer")
			})
			if !strings.Contains(r.stderr.String(), c.want) {
				t.Errorf("the log lacks %q", c.want)
			}
			client, err := rpc.Dial(nodeURL.FindStringSubmatch(r.stderr.String())[1])
			check(t, err)
			defer client.Close()
			var after status.Status
			if err := client.Call(&after, "shallow_status"); err != nil || after.Height != 0 || after.PeerFaults != 1 {
				t.Errorf("afterwards: %+v, %v", after, err)
			}
		})
	}
}
