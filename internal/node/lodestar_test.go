package node

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math/big"
	stdnet "net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	gethnode "github.com/ethereum/go-ethereum/node"
	"github.com/ethereum/go-ethereum/params"
	"github.com/ethereum/go-ethereum/rpc"

	"github.com/shallownode/shallownode/internal/lab/workload"
	"github.com/shallownode/shallownode/internal/node/protocol"
)

// TestLodestar has a real consensus client drive a shallow node to finality.
// .ci/lodestar installs the client and runs it.
//
//	Lodestar, with all validators ── Lodestar, following
//	            │                         │
//	       go-ethereum ── provider ── shallow node
func TestLodestar(t *testing.T) {
	program := os.Getenv("SHALLOWNODE_LODESTAR")
	if program == "" {
		t.Skip(".ci/lodestar runs this test")
	}
	secret := filepath.Join(t.TempDir(), "jwt.hex")
	if err := os.WriteFile(secret, fmt.Appendf(nil, "%#x", testSecret), 0o600); err != nil {
		t.Fatal(err)
	}
	shanghai := realGenesis(func(c *params.ChainConfig) { c.CancunTime, c.PragueTime, c.OsakaTime = nil, nil, nil })
	net := newRealNet(t, shanghai, 1, func(c *gethnode.Config) { c.JWTSecret = secret })
	provider, shallow := net.addProvider(), net.add(protocol.Shallow, withEngine)
	shallow.dial(t, provider)

	// A proposer that misses the first epoch waits for peers for ever, and how long
	// it takes to start depends on the machine.
	started := time.Now()
	if output, err := exec.CommandContext(t.Context(), program, "--version").CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, output)
	}
	genesisTime := time.Now().Add(10*time.Second + 2*time.Since(started))
	// Four validators attest in every other slot, so one that is late misses no duty.
	network := []string{
		"--genesisValidators=4", fmt.Sprint("--genesisTime=", genesisTime.Unix()), "--genesisEth1Hash=" + net.geth.head.Hash().Hex(),
		"--params.SECONDS_PER_SLOT=5", "--params.TERMINAL_TOTAL_DIFFICULTY=0",
		"--params.ALTAIR_FORK_EPOCH=0", "--params.BELLATRIX_FORK_EPOCH=0", "--params.CAPELLA_FORK_EPOCH=0",
		"--eth1=false", "--execution.engineMock=false", "--jwt-secret=" + secret, "--suggestedFeeRecipient=" + common.Address{0xfe}.Hex(),
	}
	proposer := startLodestar(t, program, network, "--execution.urls="+net.geth.stack.HTTPAuthEndpoint(), "--startValidators=0..3")
	follower := startLodestar(t, program, network, "--execution.urls="+shallow.Engine(), "--sync.isSingleNode=false")
	var identity struct {
		ID string `json:"peer_id"`
	}
	proposer.await("its identity", func() bool { return proposer.get("/eth/v1/node/identity", &identity) })
	follower.await("a connection", func() bool {
		return follower.post(fmt.Sprintf("/eth/v1/lodestar/connect_peer?peerId=%s&multiaddr=/ip4/127.0.0.1/tcp/%d", identity.ID, proposer.p2pPort))
	})

	follower.await("a block", func() bool { return shallow.height() > 0 })
	tx := net.sign(0, &types.DynamicFeeTx{
		To: &token, Data: workload.TokenTransfer(common.Address{9}, common.Big2),
		Gas: 100_000, GasTipCap: big.NewInt(params.GWei), GasFeeCap: big.NewInt(10 * params.GWei),
	})
	if err := shallow.client.SendTransaction(t.Context(), tx); err != nil {
		t.Fatal(err)
	}
	var finalized *types.Header
	follower.await("the transaction to be final", func() bool {
		receipt, _ := shallow.client.TransactionReceipt(t.Context(), tx.Hash())
		finalized, _ = shallow.client.HeaderByNumber(t.Context(), big.NewInt(int64(rpc.FinalizedBlockNumber)))
		return receipt != nil && finalized != nil && receipt.BlockNumber.Cmp(finalized.Number) <= 0
	})
	if theirs := net.geth.eth.BlockChain().GetCanonicalHash(finalized.Number.Uint64()); theirs != finalized.Hash() {
		t.Errorf("the finalized block is %s, and go-ethereum's block of that number %s", finalized.Hash(), theirs)
	}
	follower.await("a head that is not optimistic", func() bool {
		var sync struct {
			Optimistic *bool `json:"is_optimistic"`
		}
		return follower.get("/eth/v1/node/syncing", &sync) && sync.Optimistic != nil && !*sync.Optimistic
	})
	s := shallow.Status()
	if s.Blocks < s.Height || len(s.Skipped) > 0 || s.PeerFaults > 0 {
		t.Errorf("not every block was validated, or a peer was dropped: %+v", s)
	}
	t.Logf("height %d, finalized %d; %d blocks needed a full witness", s.Height, finalized.Number, s.FullerWitnesses)
}

// lodestar is a beacon node's process.
type lodestar struct {
	t       *testing.T
	url     string
	p2pPort int
	exited  chan struct{}
}

// startLodestar starts a node of the network "dev", which has no boot nodes and
// nowhere to sync from. It listens on loopback, and discovers nobody.
func startLodestar(t *testing.T, program string, network []string, own ...string) *lodestar {
	restPort, log := freePort(t), new(logBuffer)
	l := &lodestar{t, fmt.Sprint("http://127.0.0.1:", restPort), freePort(t), make(chan struct{})}
	command := exec.CommandContext(t.Context(), program, append(append([]string{
		"dev", "--dataDir=data", "--discv5=false", "--listenAddress=127.0.0.1", "--port=" + strconv.Itoa(l.p2pPort),
		"--rest.address=127.0.0.1", "--rest.port=" + strconv.Itoa(restPort), "--rest.namespace=*", "--server=" + l.url,
	}, network...), own...)...)
	command.Dir, command.Stdout, command.Stderr = t.TempDir(), log, log
	if err := command.Start(); err != nil {
		t.Fatal(err)
	}
	go func() { _ = command.Wait(); close(l.exited) }()
	t.Cleanup(func() {
		if <-l.exited; t.Failed() {
			t.Logf("the end of the log of Lodestar %s:\n%s", strings.Join(own, " "), log.tail(40))
		}
	})
	return l
}

// freePort is for a program that cannot be given port 0.
func freePort(t testing.TB) int {
	listener := must(stdnet.Listen("tcp", "127.0.0.1:0"))(t)
	defer listener.Close()
	return listener.Addr().(*stdnet.TCPAddr).Port
}

// await is waitFor with the patience for some epochs.
func (l *lodestar) await(what string, done func() bool) {
	l.t.Helper()
	for giveUp := time.After(7 * time.Minute); !done(); {
		select {
		case <-time.After(250 * time.Millisecond):
		case <-l.exited:
			l.t.Fatalf("Lodestar exited before %s", what)
		case <-giveUp:
			l.t.Fatalf("gave up waiting for %s", what)
		}
	}
}

func (l *lodestar) get(path string, data any) bool {
	response, err := http.Get(l.url + path)
	if err != nil {
		return false
	}
	defer response.Body.Close()
	return response.StatusCode == http.StatusOK && json.NewDecoder(response.Body).Decode(&struct{ Data any }{data}) == nil
}

func (l *lodestar) post(path string) bool {
	response, err := http.Post(l.url+path, "application/json", bytes.NewReader([]byte("{}")))
	if err != nil {
		return false
	}
	defer response.Body.Close()
	return response.StatusCode == http.StatusOK
}
