// Package schema knows tables by their columns, whether they are stored as CSV,
// Parquet or JSON. All that it knows of the tools that write them is the data in
// this file: to read one more tool's export, add its names here.
package schema

import (
	"regexp"
	"slices"

	"github.com/shallownode/shallownode/internal/formats/record"
)

// Role is what a column is read as.
type Role int

// The roles.
const (
	Block Role = iota
	BlockHash
	ParentHash
	TxHash
	TxIndex
	TxID // a transaction's index, hash or any other name
	Chain
	From
	To
	Account
	Slot
	Op
	Value // what a write left in the slot
	Code
	Roles // their number
)

var newValue = record.Field{"tovalue", "newvalue", "postvalue", "valueafter"}

// roles gives each role's word in --columns, and its columns' usual names.
var roles = [Roles]struct {
	word  string
	names record.Field
}{
	Block:      {"block", slices.Concat(record.BlockNumber, record.Height)},
	BlockHash:  {"block-hash", record.BlockHash},
	ParentHash: {"parent-hash", record.ParentHash},
	TxHash:     {"hash", slices.Concat(record.TxHash, record.Field{"hash"})},
	TxIndex:    {"index", record.TxIndex},
	TxID:       {"tx", record.Field{"txid"}},
	Chain:      {"chain", record.Field{"chainid", "metanetworkid", "metanetworkname"}},
	From:       {"from", record.Field{"fromaddress", "from", "sender"}},
	To:         {"to", record.Field{"toaddress", "to", "recipient", "receiver"}},
	Account:    {"account", slices.Concat(record.Account, contract)},
	Slot:       {"slot", record.Field{"slot", "storageslot", "storagekey", "slotkey", "key"}},
	Op:         {"op", record.Field{"op", "opcode", "operation", "optype", "accesstype"}},
	Value:      {"value", slices.Concat(newValue, record.Field{"value"})},
	Code:       {"code", record.Field{"code"}},
}

var (
	contract = record.Field{"contractaddress", "contract"}
	// created names the contract that a transaction made.
	created = record.Field{"contractaddress", "receiptcontractaddress", "creates"}
	beacon  = record.Field{"slotstartdatetime", "epochstartdatetime", "validatorindex"}
	inTx    = slices.Concat(record.TxIndex, record.TxHash)

	// neverSlots are the columns that are known to hold no slot, beside those
	// that have a role. The first is a data frame's row number.
	neverSlots = slices.Concat(record.Field{
		"unnamed0", "internalindex", "updateddatetime", "blockdatetime", "timestamp", "blocktimestamp", "blocktime",
		"nonce", "gas", "gascost", "pc", "depth",
	}, wide("fromvalue"), wide("tovalue"), wide("balance"))
)

// wide returns the names that cryo gives a 256-bit column, one for each type.
func wide(name string) (names record.Field) {
	for _, suffix := range []string{"", "binary", "string", "f32", "f64", "u32", "u64", "d128"} {
		names = append(names, name+suffix)
	}
	return names
}

// Meaning is what a table's row says.
type Meaning int

// The meanings.
const (
	NotRead      Meaning = iota // nothing that a trace needs
	Transactions                // a sender and a recipient
	Reads                       // a key was read
	Writes                      // a key was changed
	Operations                  // a key was used as the row's Op says; the rows are in order
)

// Table describes a kind of table.
type Table struct {
	Name string
	Rows Meaning
	// Caveat says, for people, why the rows may not mean that.
	Caveat string

	needs []Role         // the columns without which it is another table
	marks []record.Field // likewise, but they are not read
	takes []Role         // the columns that are read if they are there
	// mayHideSlot is set where a table of slots would match too, if its column of
	// slots had an unknown name.
	mayHideSlot bool
}

// Needs returns the roles that every row of the table has.
func (t *Table) Needs() []Role { return t.needs }

type marks = []record.Field

// tables are tried in order, so each need only differ from those below it.
var tables = []Table{
	{Name: "access trace", Rows: Operations, needs: []Role{Block, Account, Op}, takes: []Role{Slot, Value}},

	// A slot is here one of twelve seconds.
	{Name: "beacon chain data", needs: []Role{Account, Slot}, marks: marks{beacon}},

	// cryo's tables of storage, and Xatu's canonical_execution_* of the same names.
	{Name: "storage diffs", Rows: Writes, needs: []Role{Block, Account, Slot, Value}, marks: marks{newValue}},
	{Name: "storage reads", Rows: Reads, needs: []Role{Block, Account, Slot}, marks: marks{slices.Concat(inTx, roles[TxID].names)}},
	{
		Name: "storage reads", Rows: Reads, needs: []Role{Block, Account, Slot}, marks: marks{{"address"}, wide("value")},
		Caveat: "it has values and no transactions, as cryo's slots table has. Those values were polled, not accessed, " +
			"yet each row counts as a read: for accesses, export storage_reads",
	},
	{Name: "storage reads", Rows: Reads, needs: []Role{Block, Account, Slot}},

	// These have senders and recipients too, and lie beside the transactions in
	// the exports of ethereum-etl, BigQuery, cryo, Xatu and Etherscan.
	{Name: "call traces", marks: marks{{"tracetype", "traceaddress", "traceid", "subtraces", "calltype", "vmtrace"}}},
	{Name: "internal transactions", marks: marks{{"parenttransactionhash", "parenttxhash", "parenttxfrom", "transferindex"}}},
	{Name: "token transfers", needs: []Role{From}, marks: marks{{
		"logindex", "tokenaddress", "tokenname", "tokensymbol", "tokenvalue", "tokenid", "erc20", "erc721",
	}}},
	{Name: "receipts", marks: marks{{"logs"}, {"blocknumber", "status", "gasused"}}},

	{Name: "transactions", Rows: Transactions, needs: []Role{Block, From}, takes: []Role{To}},

	// The rest of those exports.
	{Name: "logs", marks: marks{{"logindex", "topics", "topic0"}}},
	{Name: "receipts", marks: marks{{"cumulativegasused"}}},
	{Name: "call traces", needs: []Role{From}, marks: marks{{"type"}, {"gasused"}, {"input"}}},
	{Name: "block headers", marks: marks{{"miner", "author"}, {"parenthash", "gasused"}}},
	{Name: "call traces", marks: marks{{"transactiontraces"}}},
	{Name: "withdrawals", marks: marks{{"validatorindex"}}},
	{Name: "beacon chain data", marks: marks{beacon}},
	{Name: "deployed contracts", marks: marks{{"deployer", "initcode", "bytecode", "abi"}}},
	{Name: "tokens", marks: marks{{"erc20", "erc721", "totalsupply"}}},
	{Name: "address appearances", needs: []Role{Account}, marks: marks{{"relationship"}}},
	{Name: "opcode logs", marks: marks{{"op", "operation"}, {"pc", "callframeid"}, {"depth", "used", "cost"}}},
	{Name: "opcode logs", marks: marks{{"structlogs"}}},
	{Name: "results of eth_getProof", marks: marks{{"accountproof"}}},
	{Name: "results of sim analyze", marks: marks{{"slotaccesses"}}},
	{Name: "results of eth_call", needs: []Role{Account}, marks: marks{{"calldata", "outputdata"}}},

	// cryo's and Xatu's tables of accounts. The three kinds of diffs have the same
	// columns. Without a transaction, the same columns list values, not accesses.
	{Name: "account diffs", Rows: Writes, needs: []Role{Block, Account}, marks: marks{append(wide("tovalue"), newValue...)}, mayHideSlot: true},
	{Name: "balance reads", Rows: Reads, needs: []Role{Block, Account}, marks: marks{inTx, wide("balance")}},
	{Name: "nonce reads", Rows: Reads, needs: []Role{Block, Account}, marks: marks{inTx, {"nonce"}}},
	{Name: "code reads", Rows: Reads, needs: []Role{Block, Account, Code}, marks: marks{inTx}},
	{Name: "balances, nonces or code", needs: []Role{Block, Account}, marks: marks{append(wide("balance"), "nonce", "code")}},
	{Name: "account reads", Rows: Reads, needs: []Role{Block, Account}, mayHideSlot: true},
}

// placeRoles say where in the chain a row belongs. Every table takes them.
var placeRoles = []Role{Block, BlockHash, ParentHash, TxHash, TxIndex, TxID, Chain}

// Operation is what a word in the Op column stands for.
type Operation struct {
	Key             Target
	Writes, Deletes bool
}

// Target is the kind of key that an operation uses.
type Target int

// The targets.
const (
	OnEither Target = iota // the row's slot, or its account if it has none
	OnAccount
	OnSlot
)

var operations = []struct {
	words record.Field
	Operation
}{
	{record.Field{"sload", "storageread", "slotread"}, Operation{Key: OnSlot}},
	{record.Field{"sstore", "storagewrite", "slotwrite"}, Operation{Key: OnSlot, Writes: true}},
	{record.Field{
		"accountread", "balance", "selfbalance", "extcodesize", "extcodecopy", "extcodehash",
		"call", "callcode", "delegatecall", "staticcall",
	}, Operation{Key: OnAccount}},
	{record.Field{"accountwrite", "create", "create2", "selfdestruct"}, Operation{Key: OnAccount, Writes: true}},
	{record.Field{"accountdelete"}, Operation{Key: OnAccount, Writes: true, Deletes: true}},
	{record.Field{"read", "r", "load", "get"}, Operation{}},
	{record.Field{"write", "w", "store", "set", "put", "update", "insert"}, Operation{Writes: true}},
	{record.Field{"delete", "d"}, Operation{Writes: true, Deletes: true}},
}

// ParseOperation reads a cell of the Op column.
func ParseOperation(word record.Value) (op Operation, known bool) {
	for _, known := range operations {
		if known.words.Names(word) {
			return known.Operation, true
		}
	}
	return op, false
}

// creationWords are what Etherscan and others write for a creation's recipient.
var creationWords = regexp.MustCompile(`^(?i)(0x|contract[ _]?creation|create: .*)$`)

// MeansCreation reports whether a recipient that is no address stands for none.
func MeansCreation(to record.Value) bool { return creationWords.Match(to.Text()) }

// IsOtherEntity reports whether a row is one of the blocks, logs and so on that
// ethereum-etl's stream mixes with transactions.
func IsOtherEntity(row *record.Object) bool {
	switch string(row.Get(record.Field{"type"}).Text()) {
	case "block", "log", "receipt", "token_transfer", "trace", "contract", "token":
		return true
	}
	return false
}
