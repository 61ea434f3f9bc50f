package trace

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types/bal"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/rlp"
	"github.com/holiman/uint256"
	"github.com/parquet-go/parquet-go"

	"github.com/shallownode/shallownode/internal/formats/filetest"
)

func wantBlocks(t *testing.T, name string, got []*Block, want ...*Block) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s:\n got %s\nwant %s", name, describe(got), describe(want))
	}
}

func describe(blocks []*Block) (text string) {
	for _, block := range blocks {
		text += fmt.Sprintf("%+v\n", *block)
	}
	return strings.ReplaceAll(text, strings.Repeat("0", 30), "")
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func written(accounts ...int) (uses []Access) {
	for _, n := range accounts {
		uses = append(uses, account(n, Write))
	}
	return uses
}

// sampleTransactions is what every list of transactions in testdata holds.
func sampleTransactions() []*Block {
	return []*Block{
		{Number: 1000000, Transactions: 3, Accesses: written(1, 2, 3), Sequence: written(1, 2, 2, 3, 2)},
		{Number: 1000001, Transactions: 1, Accesses: written(1, 3), Sequence: written(1, 3)},
		{Number: 1000003, Transactions: 1, Accesses: written(1, 4), Sequence: written(4, 1)},
	}
}

func TestTransactionLists(t *testing.T) {
	// DuckDB wrote the Parquet file, with block numbers as decimals.
	paths := []string{"testdata/etl.csv", "testdata/bigquery.jsonl", "testdata/duckdb.parquet", "testdata/rpc-transactions.json", "testdata/rpc-blocks.json"}
	for _, path := range paths {
		_, blocks := load(t, path)
		wantBlocks(t, path, blocks, sampleTransactions()...)
	}
	_, blocks := load(t, paths...)
	wantBlocks(t, "all at once", blocks, sampleTransactions()...)

	unordered := sampleTransactions()
	for _, block := range unordered {
		block.Sequence = nil
	}
	trace, blocks := load(t, "testdata/etherscan.csv")
	wantBlocks(t, "Etherscan", blocks, unordered...)
	if trace.Pending != 1 || !slices.Equal(trace.Notes, []string{"pending transactions left out: 1"}) || !strings.Contains(strings.Join(trace.Lacks, ""), "3 of the 4 blocks from 1000000 to 1000003") {
		t.Errorf("%d pending, notes %q and %q", trace.Pending, trace.Notes, trace.Lacks)
	}
}

// sampleParquet returns the sample transactions, with the given types of column.
func sampleParquet[N, A any](number func(int64) N, encode func(common.Address) A, options ...parquet.WriterOption) string {
	type row struct {
		Input []string `parquet:"input"`
		To    *A       `parquet:"to_address,optional"`
		From  A        `parquet:"From_Address"`
		Block N        `parquet:"block_number"`
		Index int32    `parquet:"transaction_index"`
	}
	var rows []row
	for _, tx := range [][4]int{{1000003, 0, 4, 1}, {1000000, 1, 2, 0}, {1000001, 0, 1, 3}, {1000000, 0, 1, 2}, {1000000, 2, 3, 2}} {
		r := row{Input: []string{"a", "b"}, From: encode(address(tx[2])), Block: number(int64(tx[0])), Index: int32(tx[1])}
		if tx[3] != 0 {
			r.To = new(encode(address(tx[3])))
		}
		rows = append(rows, r)
	}
	var file bytes.Buffer
	if err := parquet.Write(&file, rows, options...); err != nil {
		panic(err)
	}
	return file.String()
}

func same[T any](value T) T { return value }

func TestParquet(t *testing.T) {
	text := sampleParquet(same, common.Address.Hex, parquet.Compression(&parquet.Snappy), parquet.MaxRowsPerRowGroup(2))
	for name, content := range map[string]string{
		"text":    text,
		"gzipped": filetest.Gzipped(text),
		"LZ4":     sampleParquet(same, common.Address.Hex, parquet.Compression(&parquet.Lz4Raw)),
		"binary":  sampleParquet(func(n int64) float64 { return float64(n) }, same, parquet.Compression(&parquet.Zstd), parquet.DataPageVersion(1)),
	} {
		_, blocks := load(t, filetest.Folder(t, files{"f": content}))
		wantBlocks(t, name, blocks, sampleTransactions()...)
	}
	wantOpenError(t, files{"f": sampleParquet(same, func(a common.Address) string { return a.Hex()[:41] })}, "f: row 1: sender: ")
	wantOpenError(t, files{"f": text[:len(text)-1]}, "f: damaged Parquet")
}

func TestAccessTrace(t *testing.T) {
	want := []*Block{
		{
			Number: 7, Transactions: 2,
			Accesses: []Access{slot(1, 1, Read), slot(1, 2, Write), account(1, Read), account(2, Read)},
			Sequence: []Access{account(2, Read), slot(1, 2, Read), slot(1, 2, Read), slot(1, 2, Write), slot(1, 1, Read)},
		},
		{Number: 8, Transactions: 1, Accesses: []Access{slot(1, 2, Read), account(1, Read)}, Sequence: []Access{slot(1, 2, Read)}},
	}
	content := string(must(os.ReadFile("testdata/accesses.jsonl")))
	lines := strings.SplitAfter(content, "\n")
	for name, folder := range map[string]files{
		"one file":               {"a": content},
		"twice":                  {"a": content, "b": content},
		"split in a transaction": {"a": strings.Join(lines[:4], ""), "b": strings.Join(lines[4:], "")},
	} {
		_, blocks := load(t, filetest.Folder(t, folder))
		wantBlocks(t, name, blocks, want...)
	}
}

func TestPrestates(t *testing.T) {
	// Account 3 gets its code in the first transaction, so it had none before.
	codes := []Code{{address(1), crypto.Keccak256Hash([]byte{0x60, 1}), []byte{0x60, 1}}}
	plain := &Block{Number: 500, Transactions: 2, Codes: codes,
		Accesses: []Access{slot(1, 1, Read), slot(1, 2, Read), account(1, Read), account(2, Read), account(3, Read)}}
	diff := &Block{Number: 500, Transactions: 2, Codes: codes,
		Accesses: []Access{slot(1, 1, Write), slot(1, 2, Delete), account(1, Write), account(2, Write), account(3, Delete)}}

	trace, blocks := load(t, "testdata/prestate-500.json")
	if wantBlocks(t, "plain", blocks, plain); !trace.HasCode || !trace.HasSlots || len(trace.Notes) != 0 {
		t.Errorf("got %+v", trace)
	}
	trace, blocks = load(t, "testdata/diff-500.json")
	if wantBlocks(t, "diff", blocks, diff); len(trace.Lacks) != 1 {
		t.Errorf("notes %q", trace.Lacks)
	}
	_, blocks = load(t, "testdata/diff-500.json", "testdata/prestate-500.json")
	wantBlocks(t, "both", blocks, diff)
}

// finalAccessList is testdata/access-list-500.json as go-ethereum builds it.
func finalAccessList() *bal.BlockAccessList {
	word := func(n byte) common.Hash { return common.BytesToHash([]byte{n}) }
	list := bal.NewConstructionBlockAccessList()
	list.StorageWrite(1, address(1), word(0), word(0))
	list.StorageWrite(2, address(1), word(0), word(5))
	list.StorageWrite(2, address(1), word(2), word(0))
	list.StorageRead(address(1), word(1))
	list.NonceChange(address(2), 1, 1)
	list.NonceChange(address(2), 2, 2)
	list.BalanceChange(3, address(2), uint256.NewInt(9))
	list.AccountRead(address(3))
	return list.ToEncodingObj()
}

func TestAccessLists(t *testing.T) {
	want := &Block{Number: 500, Transactions: 2,
		Accesses: []Access{slot(1, 0, Write), slot(1, 1, Read), slot(1, 2, Delete), account(1, Read), account(2, Write), account(3, Read)}}
	type list = []any
	word := func(n byte) common.Hash { return common.BytesToHash([]byte{n}) }
	draft := list{
		list{address(1), list{list{word(0), list{list{uint(0), word(0)}, list{uint(1), word(5)}}}, list{word(2), list{list{uint(1), word(0)}}}}, list{word(1)}, list{}, list{}, list{}},
		list{address(2), list{}, list{}, list{list{uint(1), []byte{0, 9}}}, list{list{uint(0), uint(1)}, list{uint(1), uint(2)}}, list{}},
		list{address(3), list{}, list{}, list{}, list{}, list{}},
	}
	final, finalJSON := must(rlp.EncodeToBytes(finalAccessList())), must(json.Marshal(finalAccessList()))
	for name, content := range map[string]string{
		"final-500":          string(final),
		"draft-500":          string(must(rlp.EncodeToBytes(draft))),
		"hex-500":            fmt.Sprintf("%#x\n", final),
		"reply-500":          fmt.Sprintf(`{"jsonrpc":"2.0","id":1,"result":"%#x"}`, final),
		"go-ethereum-500":    string(finalJSON),
		"short-names-500":    string(must(os.ReadFile("testdata/access-list-500.json"))),
		"wrapped-1234":       fmt.Sprintf(`{"blockAccessList":%s,"blockNumber":"0x1f4"}`, finalJSON),
		"wrapped-hex":        fmt.Sprintf(`{"number":500,"block_access_list":"%#x"}`, final),
		"result-with-number": fmt.Sprintf(`{"block_number":500,"result":%s}`, finalJSON),
	} {
		_, blocks := load(t, filetest.Folder(t, files{name: content}))
		wantBlocks(t, name, blocks, want)
	}
}

func TestNumbering(t *testing.T) {
	list, listJSON := string(must(rlp.EncodeToBytes(finalAccessList()))), string(must(json.Marshal(finalAccessList())))
	for _, c := range []struct {
		folder files
		want   []uint64
	}{
		{files{"10.rlp": list, "9.rlp": list, "11.rlp": "\xc0", "12.json": "[]"}, []uint64{9, 10, 11, 12}},
		{files{"blocks_100-102": list + "\xc0" + list, "102-103": list + list}, []uint64{100, 101, 102, 103}},
		{files{"7.jsonl": listJSON + "\n[]\n" + listJSON}, []uint64{7, 8, 9}},
		{files{"a": list, "b": list + list}, []uint64{1, 2, 3}},
		{files{"55/list": list, "eip7928_v2_block66": list, "0x4d.rlp": list, "20250701_20615532": list}, []uint64{55, 66, 77, 20615532}},
	} {
		_, blocks := load(t, filetest.Folder(t, c.folder))
		var got []uint64
		for _, block := range blocks {
			got = append(got, block.Number)
		}
		if !slices.Equal(got, c.want) {
			t.Errorf("got blocks %d, want %d", got, c.want)
		}
	}
	other := strings.Replace(list, string(address(3).Bytes()), string(address(4).Bytes()), 1)
	wantOpenError(t, files{"part1": list + list, "part2": other}, "part1 has a different access list for block 2")
}

func wantOpenError(t *testing.T, folder files, part string) {
	t.Helper()
	_, err := OpenPaths(t.Context(), []string{filetest.Folder(t, folder)}, nil)
	if err == nil || !strings.Contains(err.Error(), part) {
		t.Errorf("got error %v, want one with %q", err, part)
	}
}

func TestErrorsNameFileAndLine(t *testing.T) {
	for _, c := range []struct{ file, old, new, want string }{
		{"etl.csv", "03,1500", "0z,1500", "line 4: recipient"},
		{"etl.csv", ",1000001,", ",1.00E+06,", `line 4: block number: "1.00E+06"`},
		{"etherscan.csv", `"(pending)","","","0x`, `"","","","Total`, "line 2: sender"},
		{"bigquery.jsonl", `"from_address"`, `"origin"`, "line 1: the row is not one of transactions"},
		{"bigquery.jsonl", `,"block_number":"1000001"`, ``, `line 3: the row has no field that is known as its "block"`},
		{"rpc-blocks.json", `"to": null`, `"to": "0x1"`, "line 58: transaction 1: recipient"},
		{"rpc-blocks.json", `"transactions": [`, `"transactions": ["0x01",`, "line 8: the block lists only the hashes"},
		{"accesses.jsonl", `"SSTORE"`, `"SSTOR"`, `line 2: op "SSTOR" has a slot`},
		{"accesses.jsonl", `"0x1"`, `null`, "line 5: slot"},
		{"prestate-500.json", `"0x6001"`, `"0x600"`, `line 14: "0x600" is not hex`},
		{"prestate-500.json", `"result": [`, `"result": [{"txHash":"0x","error":"execution timeout"},`, "line 4: the node answered with an error"},
		{"access-list-500.json", `"key"`, `"clue"`, "line 8: slot"},
	} {
		content := string(must(os.ReadFile(filepath.Join("testdata", c.file))))
		wantOpenError(t, files{c.file: strings.Replace(content, c.old, c.new, 1)}, c.file+": "+c.want)
	}
	wantOpenError(t, files{"f": "Blockno,From,To\n"}, "f: the input has no rows")
}
