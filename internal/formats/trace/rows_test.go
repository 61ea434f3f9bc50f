package trace

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/parquet-go/parquet-go"
)

// export is a table whose cells are uint64, []byte or nil.
type export struct {
	columns []string
	rows    [][]any
}

func spell(cell any) any {
	if data, ok := cell.([]byte); ok {
		return fmt.Sprintf("%#x", data)
	}
	return cell
}

func (e *export) csv() string {
	text := strings.Join(e.columns, ",") + "\n"
	for _, row := range e.rows {
		var cells []string
		for _, cell := range row {
			cells = append(cells, fmt.Sprint(spell(cell))) // <nil> for none
		}
		text += strings.Join(cells, ",") + "\n"
	}
	return text
}

func (e *export) json() string {
	var objects []map[string]any
	for _, row := range e.rows {
		object := make(map[string]any)
		for i, cell := range row {
			object[e.columns[i]] = spell(cell)
		}
		objects = append(objects, object)
	}
	return string(must(json.Marshal(objects)))
}

// parquet stores bytes as they are, like cryo, or in hex, like Xatu. Neither
// declares them to be text.
func (e *export) parquet(inHex bool) string {
	group := make(parquet.Group)
	for i, name := range e.columns {
		group[name] = parquet.Optional(parquet.Uint(64))
		if slices.ContainsFunc(e.rows, func(row []any) bool { _, ok := row[i].([]byte); return ok }) {
			group[name] = parquet.Optional(parquet.Leaf(parquet.ByteArrayType))
		}
	}
	var file bytes.Buffer
	w := parquet.NewWriter(&file, parquet.NewSchema("t", group), parquet.Compression(&parquet.Lz4Raw))
	for _, row := range e.rows {
		values := make(parquet.Row, len(row))
		for i, cell := range row {
			column := slices.Index(slices.Sorted(slices.Values(e.columns)), e.columns[i])
			if inHex {
				cell = spell(cell)
			}
			if values[column] = parquet.ValueOf(cell).Level(0, 1, column); cell == nil {
				values[column] = parquet.NullValue().Level(0, 0, column)
			}
		}
		must(w.WriteRows([]parquet.Row{values}))
	}
	must(0, w.Close())
	return file.String()
}

// stateTables makes up blocks, and the tables in which cryo or Xatu would have them.
func stateTables(rng *rand.Rand, ownColumns ...string) (tables map[string]*export, blocks []*Block) {
	tables = make(map[string]*export)
	for name, columns := range map[string]string{
		"storage_reads": "contract_address slot value", "storage_diffs": "address slot from_value to_value",
		"balance_reads": "address balance", "balance_diffs": "address from_value_string to_value_string",
		"nonce_reads": "address nonce", "nonce_diffs": "address from_value to_value",
	} {
		tables[name] = &export{columns: slices.Concat([]string{"block_number", "transaction_index", "transaction_hash"}, ownColumns, strings.Fields(columns))}
	}
	word := func(n int) []byte { return common.BytesToHash([]byte{byte(n)}).Bytes() }
	const one = uint64(1)
	for number := range uint64(12) {
		var uses []Access
		var index, hash any
		add := func(table string, use Access, values ...any) {
			row := append(append([]any{number, index, hash}, slices.Repeat([]any{one}, len(ownColumns))...), use.Address.Bytes())
			if use.IsSlot {
				row = append(row, use.Slot.Bytes())
			}
			tables[table].rows, uses = append(tables[table].rows, append(row, values...)), append(uses, use)
		}
		transactions := 1 + rng.IntN(5)
		for i := range transactions {
			index, hash = uint64(i), word(1+8*int(number)+i)
			sender, contract, value := rng.IntN(9), rng.IntN(3), rng.IntN(2)
			add("nonce_reads", account(sender, Read), one)
			add("balance_reads", account(rng.IntN(20), Read), one)
			add("storage_reads", slot(contract, byte(rng.IntN(40)), Read), word(1))
			add("storage_diffs", slot(contract, byte(rng.IntN(2)), Delete-Op(value)), word(2), word(value))
			add("nonce_diffs", account(sender, Write), one, one)
			add("balance_diffs", account(rng.IntN(20), Write), one, one)
		}
		index, hash = nil, nil // a reward
		add("balance_diffs", account(99, Write), one, one)
		blocks = append(blocks, &Block{Number: number, Transactions: transactions, Accesses: distinct(uses)})
	}
	for _, table := range tables {
		rng.Shuffle(len(table.rows), func(i, j int) { table.rows[i], table.rows[j] = table.rows[j], table.rows[i] })
	}
	return tables, blocks
}

func TestTablesOfState(t *testing.T) {
	for tool, columns := range map[string][]string{"cryo": {"chain_id"}, "Xatu": {"updated_date_time", "internal_index", "meta_network_id", "meta_network_name"}} {
		tables, want := stateTables(rand.New(rand.NewPCG(3, 3)), columns...)
		for format, encode := range map[string]func(*export) string{
			"CSV": (*export).csv, "JSON": (*export).json, "Parquet": func(e *export) string { return e.parquet(tool == "Xatu") },
		} {
			folder := make(files)
			for name, table := range tables {
				folder[name] = encode(table)
			}
			trace, blocks := mustOpen(t, "", folder)
			if wantBlocks(t, tool+" as "+format, blocks, want...); len(trace.Notes)+len(trace.Lacks) > 0 {
				t.Errorf("%s as %s: notes %q and %q", tool, format, trace.Notes, trace.Lacks)
			}
		}
	}
}

func TestColumns(t *testing.T) {
	for _, c := range []struct{ flags, content, want string }{
		{"block=n,account=who,slot=k", "n,who,k\n7,@1,2\n7,@2,\n", "7: 0 tx, r1.2 r1 r2"},
		{"block=n,account=who,slot=k,op=kind,index=i", `{"n":7,"i":0,"who":"@1","k":2,"kind":"write"}`, "7: 1 tx, w1.2 r1"},
		{"block=1,from=3,to=2", "7,@1,@2\n8,,@2\n", "7: 1 tx, w1 w2; 8: 1 tx, w2"},
		{"slot=", "block,address,note\n7,@1,2\n", "7: 0 tx, r1"},
		{"op=", "block,address,slot,op\n7,@1,2,peek\n", "7: 0 tx, r1.2 r1"},
		{"to=", `{"block":7,"from":"@1","dest":"@2"}`, "7: 1 tx, w1"},
		{"to=dest", `{"block":7,"from":"@1","dest":"@2"}`, "7: 1 tx, w1 w2"},
		{"account=contract", "block,address,contract,slot\n7,@1,@2,3\n", "7: 0 tx, r2.3 r2"},
		{"", `{"block":7,"accesses":[{"op":"SLOAD","account":"@1","slot":2}]}`, "7: 1 tx, r1.2 r1"},
		{"", "block,tx_id,op,account,slot,hash\n7,0,SLOAD,@1,1,#1\n7,0,SLOAD,@1,2,#2\n", "7: 1 tx, r1.1 r1.2 r1"},
		{"", "block,tx_id,tx_hash,op,account\n7,1,#1,ACCOUNT_DELETE,@1\n7,0,#2,CREATE,@1\n", "7: 2 tx, d1"},
		{"", "block,from,to,slot,validator_index\n7,@1,@2,8,9\n", "7: 1 tx, w1 w2"},
		{"", "block,tx_index,address,code\n7,0,@1,0x60\n", "7: 1 tx, r1"},
	} {
		wantOutcome(t, c.flags, files{"f": c.content}, c.want)
	}
}

func TestAbsentFieldsAreNoDefaults(t *testing.T) {
	const transfer = `{"block":7,"from":"@1","to":"@2"}` + "\n"
	for content, want := range map[string]string{
		transfer + `{"block":7,"from":"@3"}`:                                   "7: 2 tx, w1 w2 w3",
		`{"block":7,"from":"@3","receipt_contract_address":"@4"}`:              "7: 1 tx, w3",
		`{"number":7,"transactions":[{"from":"@3"}]}`:                          "7: 1 tx, w3",
		`{"block":7,"from":"@3"}`:                                              "refused: --columns to=NAME",
		`{"block":7,"from":"@3","dest":{"hash":"@4"}}`:                         "refused: --columns to=NAME",
		transfer + `{"block":7,"from":"@3","dest":"@4"}`:                       `refused: "dest" may be`,
		`{"number":7,"transactions":[{"from":"@3","dest":"@4"}]}`:              `refused: "dest" may be`,
		transfer + `{"from":"@3","to":"@4","type":2,"gasUsed":1,"input":"0x"}`: `refused: line 2: the row has no field that is known as its "block"`,
		"block,op,address,position\n7,read,@1,2\n":                             `refused: "position" may be`,
		"block,op,address,position\n7,SLOAD,@1,2\n":                            "refused: --columns slot=NAME",
		"block,op,address,position\n7,BALANCE,@1,2\n":                          "7: 1 tx, r1",
		`[{"address":"@1","storageReads":[],"slotsRead":["0x1"]}]`:             `refused: "slotsRead" is not known`,
		`{"@1":{"balance":"0x1","slots":{"0x1":"0x1"}}}`:                       `refused: "slots" is not known`,
		"block,from,to,chain_id\n7,@1,@2,1\n7,@1,@2,10\n":                      "refused: line 3: the row is of chain 10",
	} {
		wantOutcome(t, "", files{"f": content}, want)
	}
}

func TestStateDiffs(t *testing.T) {
	const first = `{"trace":[],"stateDiff":{
		"@1":{"balance":"=","code":"=","nonce":"=","storage":{"0x1":{"*":{"from":"0x1","to":"0x0"}},"0x2":{"+":"0x5"},"0x3":{"-":"0x5"}}},
		"@2":{"balance":{"*":{"from":"0x1","to":"0x0"}},"nonce":"="},
		"@3":{"balance":{"-":"0x0"},"code":{"-":"0x"},"nonce":{"-":"0x1"},"storage":{}}}}`
	const second = `{"output":"0x","stateDiff":{"@1":{"balance":"=","storage":{"0x3":{"*":{"from":"0x0","to":"0x1"}}}}},"trace":[{"action":{}}]}`
	wantOutcome(t, "", files{"7": "[" + first + "," + second + "]\n[]"}, "7: 2 tx, d1.1 w1.2 w1.3 r1 w2 d3; 8: 0 tx,")
	wantOutcome(t, "", files{"7": "[" + second + `,{"stateDiff":null}]`}, "refused: a transaction has no stateDiff")
	wantOutcome(t, "", files{"7": strings.Replace(second, "*", "~", 1)}, `refused: "~" is not one of`)
}

func TestTraceSaysWhatItLacks(t *testing.T) {
	const (
		transfers = "block,from,to\n7,@1,@2\n8,@1,@2\n"
		diffs     = "block,address,slot,to_value\n7,@1,1,1\n8,@1,1,1\n"
		reads     = "block,address,slot\n7,@1,2\n7,@2,\n"
	)
	for _, c := range []struct {
		folder files
		want   []string
	}{
		{files{"a": transfers}, []string{"names no storage slots", "shows no reads,"}},
		{files{"a": diffs}, []string{"shows no reads,"}},
		{files{"a": reads}, []string{"shows no writes"}},
		{files{"a": diffs, "b": reads, "c": "block,address\n8,@3\n"}, []string{"1 of its 2 blocks the input shows no reads, or none of slots"}},
		{files{"a": transfers, "b": reads}, []string{"1 of its 2 blocks the input names no storage", "1 of its 2 blocks the input shows no reads"}},
		{files{"a": diffs, "b": reads}, []string{"1 of its 2 blocks the input shows no reads"}},
		{files{"7": `[{"address":"@1","storageChanges":[{"key":"0x1"}]}]`}, []string{"no reads of slots"}},
	} {
		if trace, _ := mustOpen(t, "", c.folder); !slices.EqualFunc(trace.Lacks, c.want, strings.Contains) {
			t.Errorf("%q: got %q, want %q", c.folder, trace.Lacks, c.want)
		}
	}
}
