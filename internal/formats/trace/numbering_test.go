package trace

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/shallownode/shallownode/internal/formats/fileset"
	"github.com/shallownode/shallownode/internal/formats/filetest"
)

var shorthand = regexp.MustCompile(`[@#]\d+`)

// expand writes out @N as address(N), and #N as a hash.
func expand(text string) string {
	return shorthand.ReplaceAllStringFunc(text, func(short string) string {
		n := must(strconv.Atoi(short[1:]))
		if short[0] == '#' {
			return fmt.Sprintf("0xab%062x", n)
		}
		return address(n).Hex()
	})
}

// openFolder opens files in shorthand. The flag is the value of --columns, or else
// of --block-numbers.
func openFolder(t *testing.T, flag string, folder files) (*Trace, error) {
	t.Helper()
	options, err := fileset.ParseOptions(flag, "")
	if err != nil {
		options = must(fileset.ParseOptions("", flag))
	}
	expanded := make(files)
	for name, content := range folder {
		if !strings.HasPrefix(content, "PAR1") {
			content = expand(content)
		}
		expanded[expand(name)] = content
	}
	set, err := options.Gather(t.Context(), []string{filetest.Folder(t, expanded)}, nil)
	if err != nil {
		return nil, err
	}
	trace, err := Open(t.Context(), set)
	if err == nil {
		t.Cleanup(func() { trace.Close() })
	}
	return trace, err
}

func mustOpen(t *testing.T, flag string, folder files) (*Trace, []*Block) {
	t.Helper()
	trace, err := openFolder(t, flag, folder)
	if err != nil {
		t.Fatal(err)
	}
	return trace, collect(t, trace)
}

// wantOutcome takes "refused: " and part of the error, or blocks such as
// "7: 2 tx, r1.5 w1": block 7 read slot 5 of account 1, and wrote that account.
func wantOutcome(t *testing.T, flag string, folder files, want string) {
	t.Helper()
	trace, err := openFolder(t, flag, folder)
	if part, refused := strings.CutPrefix(want, "refused: "); err != nil {
		if !refused || !strings.Contains(err.Error(), part) {
			t.Errorf("%q %s:\n got %v\nwant %s", folder, flag, err, want)
		}
		return
	}
	var blocks []string
	for _, block := range collect(t, trace) {
		text := fmt.Sprintf("%d: %d tx,", block.Number, block.Transactions)
		for _, access := range block.Accesses {
			if text += fmt.Sprintf(" %c%d", "rwd"[access.Op], access.Address[19]); access.IsSlot {
				text += fmt.Sprintf(".%d", access.Slot[31])
			}
		}
		blocks = append(blocks, text)
	}
	if got := strings.Join(blocks, "; "); got != want {
		t.Errorf("%q %s:\n got %s\nwant %s", folder, flag, got, want)
	}
}

// state is a prestate of account n, and traced that of transaction #n.
func state(n int) string  { return fmt.Sprintf(`{"@%d":{"balance":"0x1"}}`, n) }
func traced(n int) string { return fmt.Sprintf(`{"txHash":"#%d","result":%s}`, n, state(n)) }

func array(records ...string) string { return "[" + strings.Join(records, ",") + "]" }

func reply(id int, result string) string {
	return fmt.Sprintf(`{"jsonrpc":"2.0","id":%d,"result":%s}`, id, result)
}

// rpcBlock has the hash #hash, and a transaction #n from each account n.
func rpcBlock(number, hash, parent int, senders ...int) string {
	var txs []string
	for _, n := range senders {
		txs = append(txs, fmt.Sprintf(`{"hash":"#%d","from":"@%d","to":null}`, n, n))
	}
	return fmt.Sprintf(`{"number":%d,"hash":"#%d","parentHash":"#%d","transactions":%s}`, number, hash, parent, array(txs...))
}

func TestBlocksOfParts(t *testing.T) {
	const (
		inOrder  = "200000: 1 tx, r1; 200001: 1 tx, r2"
		counted  = "1: 1 tx, r1; 2: 1 tx, r2"
		withTxs  = "200000: 1 tx, w1; 200001: 1 tx, w2"
		oneBlock = "200000: 2 tx, r1 r2"
	)
	a, b := array(state(1)), array(state(2))
	blockA, blockB := rpcBlock(200000, 100, 99, 1), rpcBlock(200001, 101, 100, 2)
	for _, c := range []struct {
		flag   string
		folder files
		want   string
	}{
		// The data, wherever it stands, comes before any name.
		{"", files{"300000": `{"result":` + b + `,"blockNumber":200001}` + `{"result":` + a + `,"height":"0x30d40"}`}, inOrder},
		{"", files{"300000": array(`{"result":`+state(2)+`,"block":200001}`, `{"block":200000,"result":`+state(1)+`}`)}, inOrder},
		{"", files{"300000": `{"200001":` + b + `,"200000":` + a + `}`}, inOrder},
		{"", files{"300000": `{"@1":{"nonce":1},"block_number":200000}`}, "200000: 1 tx, r1"},
		{"", files{"f": `{"prestate":` + a + `,"block":` + blockA + `}{"block":` + blockB + `,"prestate":` + b + `}`}, withTxs},
		{"", files{"200000": `{"blk":200001,"result":` + b + `}{"blk":200000,"result":` + a + `}`}, "refused: --columns block=blk"},
		{"block=blk", files{"200000": `{"blk":200001,"result":` + b + `}{"blk":200000,"result":` + a + `}`}, inOrder},
		{"", files{"200000": reply(200000, state(1)) + reply(200001, state(2))}, "refused: --columns block=id"},
		{"", files{"200000": `{"gasUsed":300000,"result":` + state(1) + `}{"gasUsed":400000,"result":` + state(2) + `}`}, oneBlock},

		// Files that describe one block are one block.
		{"", files{"x/block": blockA, "x/pre": state(1), "y/block": blockB, "y/pre": state(2)}, withTxs},
		{"", files{"0/block": blockA, "0/traces/pre": a, "1/block": blockB, "1/traces/pre": b}, withTxs},
		{"", files{"x/block": blockA, "x/state_199999": state(1)}, "200000: 1 tx, w1"},
		{"", files{"blocks/1": blockA, "blocks/2": blockB, "traces/1": a, "traces/2": b}, withTxs},
		{"", files{"blocks": blockA + blockB, "traces": array(traced(2)) + array(traced(1))}, withTxs},
		{"", files{"blocks": blockA + blockB, "#101": b, "#100": a}, withTxs},
		{"", files{"f": blockA + array(traced(1)) + blockB + array(traced(2))}, withTxs},
		{"", files{"200000.block": blockA, "200001.trace": b}, "200000: 1 tx, w1; 200001: 1 tx, r2"},
		{"", files{"200000/block": blockA, "200000/pre": a, "200001/pre": b}, "200000: 1 tx, w1; 200001: 1 tx, r2"},
		{"", files{"x/block": `{"number":200000,"transactions":["#1","#2"]}`, "x/pre": state(1)}, "200000: 2 tx, r1"},
		{"", files{"x/block": `{"number":200000,"transactions":["#1"]}`, "200001": b}, "refused: block 200000 lists only the hashes"},
		{"", files{"x/block": blockA, "x/pre": state(1), "y/pre": state(2)}, "refused: y/pre: it has no block number"},
		{"", files{"blocks": blockA + blockB, "traces": traced(1) + traced(2)}, "refused: its transactions are of several blocks"},

		// Names and folders.
		{"", files{"200000/0": state(1), "200000/1": state(2), "200000/2": reply(1, "{}")}, oneBlock},
		{"", files{"block_200000/#1": traced(1), "block_200001/#2": traced(2)}, inOrder},
		{"", files{"200000_0": state(1), "200000_1": state(2)}, oneBlock},
		{"", files{"200000/part1": a, "200001/part1": b}, inOrder},
		{"", files{"100000/200000": a, "100000/1718000000_200001": b}, inOrder},
		{"", files{"20250701/1": a, "20250701/2": b}, counted},
		{"", files{"1": state(1), "2": state(2)}, counted},
		{"", files{"200000/1": a, "200000/2": b}, "refused: --block-numbers name or folder"},
		{"", files{"7/1": state(1), "8/1": state(2)}, "refused: --block-numbers name or folder"},
		{"", files{"x/1": state(1), "y/1": state(2)}, "refused: --block-numbers name or folder"},
		{"folder", files{"7/1": state(1), "8/1": state(2)}, "7: 1 tx, r1; 8: 1 tx, r2"},
		{"folder", files{"x/0": state(1), "x/1": state(2), "y/0": state(3)}, "1: 2 tx, r1 r2; 2: 1 tx, r3"},
		{"", files{"1": traced(1), "2": traced(2)}, "refused: it seems to hold a transaction"},
		{"name", files{"1": traced(1), "2": traced(2)}, counted},
		{"", files{"200000-200001": traced(1) + traced(2)}, "refused: a range of blocks"},
		{"", files{"#1": a, "#2": b}, "refused: named by a hash"},
		{"order", files{"#1": a, "#2": b}, counted},

		// The ids of replies.
		{"", files{"f": array(reply(200001, b), reply(200000, a))}, inOrder},
		{"", files{"200000": array(reply(1, a), reply(2, b))}, inOrder},
		{"", files{"200000": reply(1, a) + reply(1, b)}, inOrder},
		{"", files{"200000": reply(654321, a), "200001": reply(654321, b)}, inOrder},
		{"", files{"200000": array(reply(2, b), reply(1, a))}, "refused: not in the order of their ids"},
		{"id", files{"200000": array(reply(2, b), reply(1, a))}, counted},
	} {
		wantOutcome(t, c.flag, c.folder, c.want)
	}
}

func TestTwoBlocksOfOneHeight(t *testing.T) {
	const refused = "refused: two different blocks have the number 8"
	withHash := func(hash int, result string) string {
		return fmt.Sprintf(`{"blockNumber":8,"result":%s,"blockHash":"#%d"}`, result, hash)
	}
	fork := rpcBlock(8, 80, 70, 1) + rpcBlock(8, 81, 70, 2)
	for _, c := range []struct {
		folder files
		want   string
	}{
		{files{"f": fork + rpcBlock(9, 90, 81, 3)}, "8: 1 tx, w2; 9: 1 tx, w3"},
		{files{"f": fork + rpcBlock(9, 91, 81, 4) + rpcBlock(9, 90, 80, 3) + rpcBlock(10, 100, 90)}, "8: 1 tx, w1; 9: 1 tx, w3; 10: 0 tx,"},
		{files{"f": rpcBlock(9, 90, 81), "g": withHash(80, array(traced(1))) + withHash(81, array(traced(2)))}, "8: 1 tx, r2; 9: 0 tx,"},
		{files{"a/block": rpcBlock(8, 80, 70, 1), "a/pre": state(5), "b/block": rpcBlock(8, 81, 70, 2), "b/pre": state(6), "c/block": rpcBlock(9, 90, 81)}, "8: 1 tx, w2 r6; 9: 0 tx,"},
		{files{"f": "block,block_hash,parent_hash,from,to\n8,#80,#70,@1,\n8,#81,#70,@2,\n9,#90,#80,@3,\n"}, "8: 1 tx, w1; 9: 1 tx, w3"},
		{files{"f": fork}, refused},
		{files{"f": fork + rpcBlock(9, 90, 82)}, refused},
		{files{"f": fork + rpcBlock(10, 100, 81)}, refused},
		{files{"f": fork + rpcBlock(9, 90, 81), "g": "block,address,slot\n8,@1,1\n"}, refused},
		{files{"f": "block,block_hash,op,account\n8,#80,CALL,@1\n8,#81,CALL,@2\n"}, refused},
		{files{"f": "block,tx_index,tx_hash,address,slot\n8,0,#1,@1,1\n", "g": "block,tx_index,hash,from,to\n8,0,#2,@2,\n"}, refused},
		{files{"f": "block,tx_index,tx_hash,address,slot\n8,0,#1,@1,1\n8,0,#2,@2,1\n9,1,#3,@3,1\n"}, refused},
		{files{"f": "block,tx_index,hash,from,to\n8,0,#1,@1,\n8,0,#2,@2,\n"}, refused},
		{files{"8a/8": array(state(1), state(2)), "8b/8": array(state(1), state(3))}, "refused: has a different prestate for block 8"},
	} {
		wantOutcome(t, "", c.folder, c.want)
	}
}
