package e2e

import (
	"encoding/json"
	"fmt"
	"io"
	"math/big"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/ethclient"
	"github.com/gorilla/websocket"

	"github.com/shallownode/shallownode/internal/testkit"
)

var (
	// emitter takes two words, a count and a size, and makes that many logs of that size.
	emitter = common.Address{0xe1}
	// sender takes the same, and makes that many calls with that much input.
	sender = common.Address{0xe2}
	// hoarder fills its transient storage until the gas is gone.
	hoarder = common.Address{0xe3}
	// diver calls itself until the gas is gone, each time with 16 KB of input.
	diver = common.Address{0xe4}
)

func writeGluttons(t *testing.T) string {
	alloc := types.GenesisAlloc{}
	for address, code := range map[common.Address]string{
		emitter: "5f355b6020355fa0600190038060025700",
		sender:  "5f355b5f5f6020355f61dead5afa50600190038060025700",
		hoarder: "5b5a5a5d5f56",
		diver:   "5f5f6140005f305afa00",
	} {
		alloc[address] = types.Account{Code: common.FromHex(code), Balance: new(big.Int)}
	}
	path := filepath.Join(t.TempDir(), "alloc.json")
	check(t, os.WriteFile(path, testkit.Must(json.Marshal(alloc))(t), 0o600))
	return path
}

func words(count, size int) string { return fmt.Sprintf("0x%064x%064x", count, size) }

func request(method, params string, args ...any) string {
	return fmt.Sprintf(`{"jsonrpc":"2.0","id":1,"method":%q,"params":[%s]}`, method, fmt.Sprintf(params, args...))
}

// A strained node is one whose memory is watched while it answers.
type strained struct {
	*ethclient.Client
	url     string
	pid     int
	resting int // bytes resident before the first request
}

func (n *strained) memory(t *testing.T, field string) int {
	status := testkit.Must(os.ReadFile(fmt.Sprintf("/proc/%d/status", n.pid)))(t)
	match := regexp.MustCompile(field + `:\s*(\d+) kB`).FindSubmatch(status)
	if match == nil {
		t.Fatal("the node has died")
	}
	return testkit.Must(strconv.Atoi(string(match[1])))(t) << 10
}

// within fails unless the node survives a load within 1 GB more than at rest.
func (n *strained) within(t *testing.T, load func()) {
	check(t, os.WriteFile(fmt.Sprintf("/proc/%d/clear_refs", n.pid), []byte("5"), 0)) // resets the peak
	load()
	added := n.memory(t, "VmHWM") - n.resting
	t.Logf("the peak is %d MB above the %d MB at rest", added/1e6, n.resting/1e6)
	if added > 1e9 {
		t.Error("that is more than 1 GB")
	}
}

// post returns the beginning of an answer, or of why there is none.
func (n *strained) post(body string) string {
	response, err := http.Post(n.url, "application/json", strings.NewReader(body))
	if err != nil {
		return err.Error()
	}
	defer response.Body.Close()
	head, _ := io.ReadAll(io.LimitReader(response.Body, 400))
	_, _ = io.Copy(io.Discard, response.Body)
	return string(head)
}

func (n *strained) want(t *testing.T, body, pattern string) {
	if answer := n.post(body); !regexp.MustCompile(pattern).MatchString(answer) {
		t.Errorf("%.150s got %s, want %s", body, answer, pattern)
	}
}

func (n *strained) dial(t *testing.T) *websocket.Conn {
	conn, response, err := websocket.DefaultDialer.Dial("ws"+strings.TrimPrefix(n.url, "http"), nil)
	check(t, err)
	check(t, response.Body.Close())
	t.Cleanup(func() { conn.Close() })
	return conn
}

// emit sends a transaction that makes logs.
func (n *strained) emit(t *testing.T, count, size int) (hash common.Hash) {
	var accounts []common.Address
	check(t, n.Client.Client().Call(&accounts, "eth_accounts"))
	check(t, n.Client.Client().Call(&hash, "eth_sendTransaction", map[string]string{
		"from": accounts[0].Hex(), "to": emitter.Hex(), "data": words(count, size),
		"gas": hexutil.EncodeUint64(16_000_000), "maxFeePerGas": hexutil.EncodeUint64(60e9),
	}))
	return hash
}

// await returns the number of a transaction's block, once the node has validated that.
func (n *strained) await(t *testing.T, tx common.Hash) (number *big.Int) {
	eventually(t, "the transaction is in a block", func() bool {
		receipt, err := n.TransactionReceipt(t.Context(), tx)
		if err == nil && len(receipt.Logs) == 0 {
			t.Fatal("the transaction made no logs")
		} else if err == nil {
			number = receipt.BlockNumber
		}
		return err == nil
	})
	return number
}

// subscribe makes 1,000 subscriptions to all logs, and returns a function that
// reads until each has had 100 logs.
func (n *strained) subscribe(t *testing.T) (read func()) {
	const connections, each, wanted = 50, 20, 100
	var conns []*websocket.Conn
	for range connections {
		conn := n.dial(t)
		for range each {
			// Those of an earlier test may be yet to end.
			eventually(t, "a subscription is taken", func() bool {
				check(t, conn.WriteMessage(websocket.TextMessage, []byte(request("eth_subscribe", `"logs", {}`))))
				var answer struct{ Result string }
				check(t, conn.ReadJSON(&answer))
				return answer.Result != ""
			})
		}
		conns = append(conns, conn)
	}
	return func() {
		var readers sync.WaitGroup
		for _, conn := range conns {
			readers.Go(func() {
				defer conn.Close()
				for counts, served := map[string]int{}, 0; served < each; {
					var news struct{ Params struct{ Subscription string } }
					if err := conn.ReadJSON(&news); err != nil {
						t.Errorf("with %d subscriptions served: %v", served, err)
						return
					}
					if counts[news.Params.Subscription]++; counts[news.Params.Subscription] == wanted {
						served++
					}
				}
			})
		}
		readers.Wait()
	}
}

func TestHeavyRequestsUnderACap(t *testing.T) {
	testkit.Long(t)
	r := startCapped(t, "devnet", "--port", "0", "--producers", "1", "--shallow", "1", "--stateless", "0", "--tps", "0", "--accounts", "10",
		"--block-time", "300ms", "--alloc", writeGluttons(t)).ready()
	open := func(name string) *strained {
		view := r.node(name)
		n := &strained{Client: testkit.Must(ethclient.Dial(view.RPC))(t), url: view.RPC, pid: view.PID}
		t.Cleanup(n.Close)
		return n
	}
	producer, n := open("producer-0"), open("shallow-0")
	var last common.Hash
	for range 112 { // 6,720 logs
		last = producer.emit(t, 60, 32<<10)
	}
	full := n.await(t, last).Uint64() - 1
	n.resting = n.memory(t, "VmRSS")

	const answerOrLimit = `"result"|-38026|-32005|timeout = |out of gas`
	trace := func(to common.Address, data, options string) string {
		return request("debug_traceCall", `{"to":"%v","data":%q},"latest",{%s}`, to, data, options)
	}
	largeInputs := trace(sender, words(3800, 1<<20), `"tracer":"callTracer"`) // 2.6 million gas
	allLogs := request("eth_getLogs", `{"fromBlock":"0x0"}`)

	t.Run("trace", func(t *testing.T) { n.within(t, func() { n.want(t, largeInputs, "more than 320 MiB of memory") }) })
	t.Run("logs", func(t *testing.T) { n.within(t, func() { n.want(t, allLogs, "larger than 64 MiB") }) })
	t.Run("subscriptions", func(t *testing.T) {
		n.within(t, func() {
			read := n.subscribe(t)
			producer.emit(t, 18_500, 0)
			read()
		})
	})
	largeAnswers := []string{
		trace(sender, words(24, 1<<20), `"tracer":"flatCallTracer"`),
		trace(sender, words(25_000, 0), ""),
		request("eth_getLogs", `{"fromBlock":"%#x","toBlock":"%#x"}`, full-4, full),
	}
	t.Run("answers near the limit", func(t *testing.T) {
		n.within(t, func() {
			for _, body := range largeAnswers {
				n.want(t, body, `"result"`)
			}
		})
	})
	t.Run("mix", func(t *testing.T) {
		n.within(t, func() {
			var clients sync.WaitGroup
			read := n.subscribe(t)
			receipts := request("eth_getBlockReceipts", `"%#x"`, full)
			for range 20 { // these never read
				check(t, n.dial(t).WriteMessage(websocket.TextMessage, []byte(receipts)))
			}
			for _, body := range append(largeAnswers, largeInputs, allLogs, receipts,
				trace(diver, "0x", `"tracer":"callTracer"`),
				request("eth_call", `{"to":"%v"}`, hoarder),
				request("eth_simulateV1", `{"blockStateCalls":[{"calls":[%s{}]}]}`, strings.Repeat("{},", 400_000)),
				"["+strings.Repeat("1,", 2_000_000)+"1]",
			) {
				for range 2 {
					clients.Go(func() { n.want(t, body, answerOrLimit) })
				}
			}
			clients.Go(read)
			n.await(t, producer.emit(t, 18_500, 0))
			clients.Wait()
		})
	})
	r.wantRunning()
}
