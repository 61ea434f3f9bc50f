package node

import (
	"crypto/ecdsa"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"math/big"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"
	"github.com/ethereum/go-ethereum/rpc"

	"github.com/shallownode/shallownode/internal/lab/workload"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/node/slots"
	"github.com/shallownode/shallownode/internal/testkit"
)

// documented returns the methods that the first table under a heading of docs/rpc.md names.
func documented(t *testing.T, heading string) (methods []string) {
	_, section, _ := strings.Cut(string(must(os.ReadFile("../../docs/rpc.md"))(t)), "## "+heading+"\n\n")
	table, _, _ := strings.Cut(section, "\n\n")
	for _, match := range regexp.MustCompile("`([a-z0-9]+_\\w+)`").FindAllStringSubmatch(table, -1) {
		methods = append(methods, match[1])
	}
	if len(methods) == 0 {
		t.Fatalf("docs/rpc.md names no method under %q", heading)
	}
	slices.Sort(methods)
	return methods
}

// answerTo sends a request written as `method param, param`. An answer that is
// an error begins with that word.
func answerTo(t *testing.T, client *rpc.Client, request string) string {
	t.Helper()
	method, list, _ := strings.Cut(request, " ")
	var params []any
	if err := json.Unmarshal([]byte("["+list+"]"), &params); err != nil {
		t.Fatalf("%s: %v", request, err)
	}
	var result json.RawMessage
	err := client.CallContext(t.Context(), &result, method, params...)
	if coded, ok := errors.AsType[rpc.Error](err); ok {
		return fmt.Sprintf("error %d: %v", coded.ErrorCode(), err)
	}
	return string(must(result, err)(t))
}

func socketURL(n *testNode) string { return "ws" + strings.TrimPrefix(n.RPC(), "http") }

// A panel is a node of each role, and a shallow one with a producer's key, on one
// chain. Each request is put to all of them.
type panel struct {
	*forge
	members   []*testNode
	clients   []*rpc.Client
	words     *strings.Replacer
	last      []string        // each member's last answer that was its own
	succeeded map[string]bool // by method
	differed  map[string]string
}

// Each member sends from an account of its own, from this one on.
const panelSenders = 50

func newPanel(t *testing.T) *panel {
	f := newForge(t)
	f.extend(4)
	for f.maker.height() < slots.FinalizedDepth+2 {
		f.mine()
	}
	wallet := Wallet{Keys: []*ecdsa.PrivateKey{testKey("account", 0)}, Unprotected: true}
	for i := range 5 {
		wallet.Keys = append(wallet.Keys, testKey("account", panelSenders+i))
	}
	f.maker.config.RPCWallet = wallet
	f.restart(f.maker)
	p := &panel{forge: f, members: []*testNode{f.maker}, succeeded: map[string]bool{}, differed: map[string]string{}}
	// They join late, and like a devnet's nodes keep all history.
	for _, role := range []protocol.Role{protocol.Provider, shallow, stateless} {
		p.members = append(p.members, f.add(role, func(c *Config) { c.RPCWallet, c.History = wallet, 0 }))
	}
	p.members = append(p.members, f.add(shallow, func(c *Config) { c.RPCWallet, c.History, c.ProducerKey = wallet, 0, testKey("producer", 1) }))
	f.testNet.connect(p.members...)
	f.converge(f.maker.height(), p.members...)
	for _, n := range p.members {
		waitFor(t, "the sync to end", func() bool { return !n.Status().Syncing })
		client := must(rpc.Dial(socketURL(n)))(t)
		t.Cleanup(client.Close)
		p.clients, p.last = append(p.clients, client), append(p.last, "")
	}
	stranger := common.Address{0x51}
	p.words = strings.NewReplacer("ALICE", addressOf(testKey("account", 0)).Hex(), "STRANGER", stranger.Hex(),
		"TOKEN", token.Hex(), "ORACLE", oracle.Hex(), "SLOT", workload.TokenSlot(addressOf(testKey("account", 13))).Hex(),
		"TRANSFER", hexutil.Encode(workload.TokenTransfer(stranger, big.NewInt(5))),
		"BLOCK", f.ref(2).Hash.Hex(), "MINED", f.sent[5].Hex(), "UNKNOWN", common.Hash{0xab}.Hex())
	return p
}

// ask puts each request to all members.
func (p *panel) ask(requests ...string) {
	p.t.Helper()
	for _, request := range requests {
		p.compare(request, func(_ int, answer string) string { return answer })
	}
}

// askEach is ask for a request that makes something of the member's own: an id,
// or a transaction's hash. The member's next requests can name that as OWN.
func (p *panel) askEach(request string) {
	p.t.Helper()
	p.compare(request, func(i int, answer string) string {
		p.last[i] = answer
		return regexp.MustCompile(`0x[0-9a-f]{20,}`).ReplaceAllString(answer, "0x…")
	})
}

var rawPayment = regexp.MustCompile(`PAYMENT(\d)`)

func (p *panel) compare(request string, general func(member int, answer string) string) {
	p.t.Helper()
	method, _, _ := strings.Cut(request, " ")
	var first string
	for i, client := range p.clients {
		own := strings.NewReplacer("SENDER", addressOf(testKey("account", panelSenders+i)).Hex(), " OWN", " "+p.last[i]).Replace(p.words.Replace(request))
		own = rawPayment.ReplaceAllStringFunc(own, func(word string) string {
			return hexutil.Encode(must(p.payment(panelSenders+i, uint64(word[len(word)-1]-'0'), nil).MarshalBinary())(p.t))
		})
		answer := general(i, answerTo(p.t, client, own))
		if i == 0 {
			first = answer
			p.succeeded[method] = p.succeeded[method] || !strings.HasPrefix(answer, "error") && answer != "null"
		} else if answer != first {
			p.differed[method] = fmt.Sprintf("%s\n%s: %.300s\n%s: %.300s", request, p.members[0].name, first, p.members[i].name, answer)
		}
	}
}

// want asks, and also fails unless the answer contains a text.
func (p *panel) want(request, text string) {
	p.t.Helper()
	p.compare(request, func(i int, answer string) string {
		if !strings.Contains(answer, text) {
			p.t.Errorf("%s on %s: %.300s, want %s", request, p.members[i].name, answer, text)
		}
		return answer
	})
}

func TestEveryMethodAnswersAlikeOnAllRoles(t *testing.T) {
	testkit.Long(t)
	p := newPanel(t)
	p.askAboutTheChain()
	p.askToExecute()
	p.askToSend()

	// No block since the merge has an uncle to show.
	p.succeeded["eth_getUncleByBlockNumberAndIndex"], p.succeeded["eth_getUncleByBlockHashAndIndex"] = true, true
	methods := documented(t, "Methods")
	for _, method := range methods {
		if !p.succeeded[method] {
			t.Errorf("no request for %s succeeded", method)
		}
	}
	if asked := slices.Sorted(maps.Keys(p.succeeded)); !slices.Equal(asked, methods) {
		t.Errorf("asked for %v\nbut the page has %v", asked, methods)
	}
	for _, method := range documented(t, "Not served") {
		p.want(method, "error -32601")
	}
	p.want("evm_mine", "other nodes validate this chain")
	mayDiffer := documented(t, "Differences between roles")
	for method, difference := range p.differed {
		if !slices.Contains(mayDiffer, method) {
			t.Errorf("the roles differ on %s", difference)
		}
	}
	if p.differed["shallow_witness"] == "" || p.differed["shallow_status"] == "" {
		t.Errorf("the known differences went unnoticed")
	}
}

func (p *panel) askAboutTheChain() {
	p.ask("eth_chainId", "eth_config", "eth_syncing", "net_version", "net_listening", "net_peerCount", "web3_clientVersion", `web3_sha3 "0x"`,
		"rpc_modules", "shallow_status", "eth_blockNumber", "eth_gasPrice", "eth_maxPriorityFeePerGas", "eth_baseFee", "eth_blobBaseFee",
		`eth_getBalance`, `eth_getBalance "0x1"`, `eth_getStorageValues {}`, `eth_feeHistory "0x1", "latest", [2, 1]`)
	p.want("eth_capabilities", `"logs":{"disabled":false,"oldestBlock":"0x0"}`)
	p.want(`eth_getBlockByNumber "safe", false`, `"number":"0x22"`)
	p.want(`eth_getBlockByNumber "finalized", false`, `"number":"0x2"`)
	p.want(`eth_getLogs {"fromBlock": "earliest"}`, `"blockNumber":"0x1"`)
	p.want(`eth_getProof "TOKEN", ["SLOT"], "pending"`, `"storageProof"`)

	numbers := []string{`"0x0"`, `"0x2"`, `"0x999"`, `"earliest"`, `"latest"`, `"pending"`, `"safe"`, `"finalized"`, `"-1"`}
	for _, n := range numbers {
		p.askWith(n, `eth_getBlockByNumber %s, true`, `eth_getHeaderByNumber %s`, `eth_getBlockTransactionCountByNumber %s`,
			`eth_getUncleCountByBlockNumber %s`, `eth_getUncleByBlockNumberAndIndex %s, "0x0"`, `eth_getTransactionByBlockNumberAndIndex %s, "0x1"`,
			`eth_getRawTransactionByBlockNumberAndIndex %s, "0x1"`, `eth_feeHistory "0x5", %s, [25, 75]`, `debug_traceBlockByNumber %s`,
			`eth_getLogs {"fromBlock": %s, "address": "TOKEN"}`, `eth_getLogs {"fromBlock": "0x1", "toBlock": %s}`)
	}
	hashes := []string{`"BLOCK"`, `"MINED"`, `"UNKNOWN"`, `"0x12"`}
	for _, hash := range hashes {
		p.askWith(hash, `eth_getBlockByHash %s, true`, `eth_getHeaderByHash %s`, `eth_getBlockTransactionCountByHash %s`, `eth_getUncleCountByBlockHash %s`,
			`eth_getUncleByBlockHashAndIndex %s, "0x0"`, `eth_getTransactionByBlockHashAndIndex %s, "0x2"`, `eth_getTransactionByBlockHashAndIndex %s, "0x3"`,
			`eth_getRawTransactionByBlockHashAndIndex %s, "0x0"`, `eth_getTransactionByHash %s`, `eth_getRawTransactionByHash %s`,
			`eth_getTransactionReceipt %s`, `debug_getRawTransaction %s`, `eth_getLogs {"blockHash": %s}`,
			`debug_traceTransaction %s`, `debug_traceTransaction %s, {"tracer": "prestateTracer"}`, `debug_traceBlockByHash %s, {"tracer": "callTracer"}`)
	}
	for _, name := range slices.Concat(numbers, hashes, []string{`{"blockHash": "BLOCK", "requireCanonical": true}`, `null`}) {
		p.askWith(name, `eth_getBlockReceipts %s`, `debug_getRawHeader %s`, `debug_getRawBlock %s`, `debug_getRawReceipts %s`,
			`debug_executionWitness %s`, `shallow_witness %s`,
			`eth_getBalance "ALICE", %s`, `eth_getBalance "STRANGER", %s`, `eth_getTransactionCount "ALICE", %s`, `eth_getCode "TOKEN", %s`,
			`eth_getStorageAt "TOKEN", "SLOT", %s`, `eth_getStorageValues {"TOKEN": ["SLOT", "UNKNOWN"]}, %s`,
			`eth_getProof "TOKEN", ["SLOT", "0x0"], %s`, `eth_getProof "STRANGER", ["0x0"], %s`, `eth_call {"to": "ORACLE"}, %s`)
	}
}

func (p *panel) askWith(argument string, formats ...string) {
	for _, format := range formats {
		p.ask(fmt.Sprintf(format, argument))
	}
}

func (p *panel) askToExecute() {
	const transfer = `"from": "ALICE", "to": "TOKEN", "data": "TRANSFER"`
	for _, call := range []string{
		transfer, transfer + `, "gas": "0x1"`, transfer + `, "gas": "0x5800"`, transfer + `, "gasPrice": "0x0"`, transfer + `, "maxFeePerGas": "0x1"`,
		transfer + `, "gasPrice": "0x1", "maxFeePerGas": "0x1"`, transfer + `, "maxFeePerGas": "0x77359400", "maxPriorityFeePerGas": "0x77359401"`,
		transfer + `, "chainId": "0x1"`, `"from": "STRANGER", "to": "TOKEN", "data": "TRANSFER"`, `"from": "STRANGER", "to": "ALICE", "value": "0x1"`,
		`"from": "ALICE", "to": "ORACLE"`, `"from": "ALICE", "data": "0x60015ff3"`, `"data": "0xfe"`, ``,
	} {
		p.askWith("{"+call+"}", `eth_call %s`, `eth_estimateGas %s`, `eth_createAccessList %s`, `eth_fillTransaction %s`, `eth_signTransaction %s`,
			`eth_call %s, "0x3", {"TOKEN": {"state": {}}}, {"time": "0x7fffffff"}`, `debug_traceCall %s, "latest"`,
			`debug_traceCall %s, "0x2", {"tracer": "callTracer", "txIndex": "0x1"}`,
			`eth_simulateV1 {"blockStateCalls": [{"calls": [%[1]s]}, {"calls": [%[1]s]}], "traceTransfers": true}`)
	}
}

func (p *panel) askToSend() {
	const typed = `{"types": {"EIP712Domain": [{"name": "name", "type": "string"}], "Note": [{"name": "n", "type": "uint256"}]},
		"primaryType": "Note", "domain": {"name": "test"}, "message": {"n": 1}}`
	p.ask("eth_accounts", `eth_signTypedData_v4 "ALICE", {}`, `eth_sendRawTransaction "0x02"`, `eth_getFilterChanges "0x1"`, `eth_unsubscribe "0x1"`, `eth_subscribe "nothing"`)
	for _, signer := range []string{`"ALICE"`, `"STRANGER"`} {
		p.askWith(signer, `eth_sign %s, "0x01"`, `personal_sign "0x01", %s`, `eth_signTypedData_v4 %s, `+typed, `eth_sendTransaction {"from": %s, "to": "TOKEN"}`)
	}
	for _, kind := range []string{`"newHeads"`, `"logs", {"address": "TOKEN"}`, `"newPendingTransactions"`} {
		p.askEach("eth_subscribe " + kind)
		p.want("eth_unsubscribe OWN", "true")
	}
	awaitPools := func(size int) {
		for _, n := range p.members {
			p.awaitPool(n, size)
		}
	}
	mine := func() {
		p.mine()
		p.converge(p.maker.height(), p.members...)
	}

	p.askEach("eth_newPendingTransactionFilter")
	pendingFilters := slices.Clone(p.last)
	p.askEach(`eth_sendRawTransaction "PAYMENT0"`)
	p.want(`eth_sendRawTransaction "PAYMENT0"`, "already known")
	p.askEach(`eth_sendTransaction {"from": "SENDER", "to": "TOKEN", "data": "TRANSFER"}`)
	const behindGap = `{"from": "SENDER", "to": "ALICE", "nonce": "0x5", "gasPrice": "0x77359400"}`
	p.askEach("eth_sendTransaction " + behindGap)
	p.askEach("eth_resend " + behindGap + `, "0xb2d05e00"`)
	p.askEach(`eth_sendRawTransactionSync "PAYMENT2", 1`)
	awaitPools(4 * len(p.members))
	// A replacement leaves the size of a pool as it was, so it is waited for apart.
	waitFor(p.t, "the pools to agree", func() bool {
		want := answerTo(p.t, p.clients[0], "txpool_content")
		return !slices.ContainsFunc(p.clients, func(c *rpc.Client) bool { return answerTo(p.t, c, "txpool_content") != want })
	})
	p.want("txpool_status", fmt.Sprintf(`{"pending":"%#x","queued":"%#x"}`, 3*len(p.members), len(p.members)))
	p.want(`eth_getTransactionCount "SENDER", "pending"`, `"0x3"`)
	p.ask("txpool_content", "txpool_inspect", `txpool_contentFrom "ALICE"`, "eth_pendingTransactions")
	for i, client := range p.clients {
		if hashes := answerTo(p.t, client, "eth_getFilterChanges "+pendingFilters[i]); strings.Count(hashes, "0x") < 4*len(p.members) {
			p.t.Errorf("%s reports as pending only %s", p.members[i].name, hashes)
		}
	}

	p.askEach(`eth_newFilter {"address": "TOKEN"}`)
	mine()
	p.want("eth_getFilterChanges OWN", `"removed":false`)
	p.ask("eth_getFilterLogs OWN", "eth_getFilterChanges OWN", "eth_uninstallFilter OWN", "eth_uninstallFilter OWN")
	p.askEach("eth_newBlockFilter")
	mine()
	p.want("eth_getFilterChanges OWN", p.maker.ledger.HeadRef().Hash.Hex())
	p.want(`eth_sendRawTransaction "PAYMENT0"`, "nonce too low")

	// Each member waits for the block that the test makes once the transaction has come.
	for i, n := range p.members {
		tx := p.sign(panelSenders+i, &types.LegacyTx{Nonce: 3, To: &oracle, Gas: 90_000, GasPrice: big.NewInt(params.GWei)})
		var receipt types.Receipt
		raw, done := hexutil.Bytes(must(tx.MarshalBinary())(p.t)), make(chan error, 1)
		go func() { done <- p.clients[i].Call(&receipt, "eth_sendRawTransactionSync", raw, 60_000) }()
		waitFor(p.t, "the transaction to come", func() bool { return p.maker.pool.Get(tx.Hash()) != nil })
		mine()
		if err := <-done; err != nil || receipt.TxHash != tx.Hash() {
			p.t.Fatalf("%s gives the receipt of %v: %v", n.name, receipt.TxHash, err)
		}
	}
	p.succeeded["eth_sendRawTransactionSync"] = true
}
