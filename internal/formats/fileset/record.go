package input

import (
	"bytes"
	"slices"
)

// Record is one item of a file: an RLP value, or else a JSON object or a row.
type Record struct {
	// RLP is the item if it is an RLP value, however the file stored it.
	RLP []byte
	Object

	// List numbers, from 1, the innermost JSON array around the record, and
	// Index is the record's place there. List is 0 outside any array.
	List, Index int
	// EmptyList marks a stand-in for a JSON array that has no records.
	EmptyList bool
	// Block is the block number that a wrapper around the record stated, if any.
	Block Value
}

// Object is a JSON object or a table's row.
type Object struct {
	Members []Member

	json, keys []byte
}

// Member is a JSON object's member or a row's cell.
type Member struct {
	Name  Value
	Value Value

	key []byte // the folded name
}

// JSON returns the object's text. It is empty for a row.
func (o *Object) JSON() []byte { return o.json }

// Get returns the value of the first of the field's names that the object has.
func (o *Object) Get(field Field) Value {
	for _, name := range field {
		for i := range o.Members {
			if string(o.Members[i].key) == name {
				return o.Members[i].Value
			}
		}
	}
	return Value{}
}

// Has reports whether the object has the field, even with an empty value.
func (o *Object) Has(field Field) bool { return o.Get(field).Present() }

// Field lists the names under which producers store one thing, best first. The
// names are folded: lower-case letters and digits only, so "blocknumber" stands
// for "block_number", "blockNumber" and "Block Number".
type Field []string

// The fields of transactions and accesses.
var (
	BlockNumber = Field{"blocknumber", "blockno", "blocknum", "blockheight", "block"}
	From        = Field{"fromaddress", "from", "sender"}
	To          = Field{"toaddress", "to", "recipient"}
	TxHash      = Field{"transactionhash", "txhash", "txnhash", "hash"}
	TxIndex     = Field{"transactionindex", "txindex"}
	TxID        = Field{"txid", "transactionindex", "txindex", "transactionhash", "txhash"}
	Operation   = Field{"op", "opcode", "operation"}
	Account     = Field{"account", "address"}
	Slot        = Field{"slot", "storageslot", "storagekey"}
	SlotValue   = Field{"value"}

	// Token transfers, call traces and receipts have senders and recipients
	// too, and lie beside the transactions in an export.
	otherTable = Field{"logindex", "tokenaddress", "tracetype", "traceaddress", "logs"}

	// tableColumns are all the columns that are read from CSV and Parquet.
	tableColumns = slices.Concat(BlockNumber, From, To, TxHash, TxID, Operation, Account, Slot, SlotValue, otherTable)
)

// The fields that mark the other records.
var (
	TransactionList = Field{"transactions"}
	AccessList      = Field{"blockaccesslist", "accountchanges", "bal"}
	StorageChanges  = Field{"storagechanges", "storagewrites"}
	StorageReads    = Field{"storagereads"}
	BalanceChanges  = Field{"balancechanges"}
	NonceChanges    = Field{"noncechanges"}
	CodeChanges     = Field{"codechanges"}
	Pre             = Field{"pre"}
	Post            = Field{"post"}
	WitnessNodes    = Field{"state"}
	WitnessCodes    = Field{"codes"}
	WitnessHeaders  = Field{"headers"}

	accountChanges = slices.Concat(StorageChanges, StorageReads, BalanceChanges, NonceChanges, CodeChanges)
)

// fold appends the name's letters, in lower case, and digits to dst.
func fold(dst, name []byte) []byte {
	for _, c := range name {
		if lower := c | 0x20; 'a' <= lower && lower <= 'z' {
			dst = append(dst, lower)
		} else if '0' <= c && c <= '9' {
			dst = append(dst, c)
		}
	}
	return dst
}

// project returns a row of empty cells for the columns worth reading, and the
// place of each among names.
func project(names []string) (row Object, places []int) {
	for place, name := range names {
		if key := fold(nil, []byte(name)); slices.Contains(tableColumns, string(key)) {
			row.Members = append(row.Members, Member{Name: cell([]byte(name)), Value: cell(nil), key: key})
			places = append(places, place)
		}
	}
	return row, places
}

// Content tells what the record is. A record that is cut short is judged by
// what there is of it.
func (r *Record) Content() Content {
	switch {
	case r.RLP != nil:
		return rlpContent(r.RLP)
	case len(r.Members) == 0:
		return Empty
	case r.isWitness():
		return Witnesses
	case r.Get(TransactionList).isList() && r.Has(Field{"parenthash", "number"}):
		return Blocks
	case !r.Get(AccessList).Empty(), r.Has(Account) && r.Has(accountChanges):
		return AccessLists
	case r.isPrestate():
		return Prestates
	case r.Has(Field{"alloc"}), bytes.Contains(r.Get(Field{"config"}).raw, []byte(`"homesteadBlock"`)):
		return Genesis
	case r.Has(otherTable):
		return Unrelated
	case r.Has(BlockNumber) && r.Has(Operation) && r.Has(Account):
		return Accesses
	case r.Has(BlockNumber) && r.Has(From) && (r.Has(To) || r.json != nil): // JSON may leave out a null
		return Transactions
	}
	return Unrelated
}

func (r *Record) isWitness() bool {
	nodes, codes, headers := r.Get(WitnessNodes), r.Get(WitnessCodes), r.Get(WitnessHeaders)
	return nodes.Present() && codes.Present() && headers.Present() ||
		nodes.startsWith(`["0x`) || headers.startsWith(`["0xf9`) || headers.startsWith(`[{"parentHash"`)
}

func (r *Record) isPrestate() bool {
	if side := r.Get(Field{"pre", "post"}); side.Present() {
		return len(r.Members) <= 2 && (side.startsWith(`{"0x`) || side.startsWith(`{}`))
	}
	first := r.Members[0]
	return first.Name.startsWith(`"0x`) && (first.Value.startsWith(`{}`) ||
		slices.ContainsFunc([]string{"balance", "nonce", "code", "storage"}, func(name string) bool {
			return first.Value.startsWith(`{"` + name)
		}))
}

// IsOtherEntity reports whether the record is one of the blocks, logs and so
// on that ethereum-etl's stream mixes with transactions.
func (r *Record) IsOtherEntity() bool {
	switch string(r.Get(Field{"type"}).Text()) {
	case "block", "log", "receipt", "token_transfer", "trace", "contract", "token":
		return true
	}
	return false
}
