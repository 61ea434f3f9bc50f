package record

import (
	"bytes"
	"io"
	"slices"
)

// Content is what a file or a record holds.
type Content string

// The contents, named for people.
const (
	Unrelated   Content = ""
	Blocks      Content = "blocks"
	Witnesses   Content = "witnesses"
	Genesis     Content = "genesis"
	AccessLists Content = "block access lists"
	Prestates   Content = "prestateTracer output"
	StateDiffs  Content = "stateDiff traces"
	// Containers: the first has blocks, and the others blocks with their witnesses.
	PayloadRequests Content = "engine_newPayload requests"
	StatelessInputs Content = "stateless inputs"
	Tests           Content = "blockchain tests"
	// Rows is a table. Package schema tells those by their columns, so to
	// Record.Content a row is Unrelated.
	Rows Content = "rows"
	// Empty is an empty list or object, which could be any of the others.
	Empty Content = "empty list"
)

// HasWitnesses reports whether the content is witnesses, with their blocks or without.
func (c Content) HasWitnesses() bool { return c == Witnesses || c == StatelessInputs || c == Tests }

// HasBareBlocks reports whether the content is blocks without their witnesses.
func (c Content) HasBareBlocks() bool { return c == Blocks || c == PayloadRequests }

// BeyondBlocks is more than any block's number, and less than any recent Unix time.
const BeyondBlocks = 1_000_000_000

// IsSurelyBlock reports whether a number, as a key or in a name, is taken for a
// block's without other evidence. A smaller one may count transactions or files.
func IsSurelyBlock(number uint64) bool { return 100_000 <= number && number < BeyondBlocks }

// The fields that say where in a chain a record or a row belongs.
var (
	BlockNumber = Field{"blocknumber", "blockno", "blocknum", "blockheight", "block"}
	BlockHash   = Field{"blockhash"}
	ParentHash  = Field{"parenthash"}
	TxHash      = Field{"transactionhash", "txhash", "txnhash"}
	TxIndex     = Field{"transactionindex", "txindex", "transactionposition"}
	// A block's own names for those.
	Number = Field{"number"}
	Hash   = Field{"hash"}
	Height = Field{"height"}
	// AnyNumber is any of them.
	AnyNumber = slices.Concat(BlockNumber, Number, Height)
)

// The fields that mark records.
var (
	Account         = Field{"account", "address"}
	TransactionList = Field{"transactions"}
	Header          = Field{"header"}
	Body            = Field{"body"}
	AccessList      = Field{"blockaccesslist", "accountchanges", "bal"}
	StorageChanges  = Field{"storagechanges", "storagewrites"}
	StorageReads    = Field{"storagereads"}
	BalanceChanges  = Field{"balancechanges"}
	NonceChanges    = Field{"noncechanges"}
	CodeChanges     = Field{"codechanges"}
	Pre             = Field{"pre"}
	Post            = Field{"post"}
	StateDiff       = Field{"statediff"}
	WitnessNodes    = Field{"state"}
	WitnessCodes    = Field{"codes"}
	WitnessHeaders  = Field{"headers"}

	// AccountState are the parts of an account in a tracer's output.
	AccountState = Field{"balance", "nonce", "code", "codehash", "storage"}

	// AccountChanges are the parts of an account in an access list.
	AccountChanges = slices.Concat(StorageChanges, StorageReads, BalanceChanges, NonceChanges, CodeChanges)
)

// Content tells what the record is. A record that is cut short is judged by
// what there is of it.
func (r *Record) Content() Content {
	if r.RLP != nil {
		return RLPContent(r.RLP)
	}
	if r.SSZ != nil {
		return StatelessInputs
	}
	if r.IsBareAddress() {
		return AccessLists
	}
	return r.content()
}

// IsBareAddress reports whether the record is an address alone in a list, as
// some clients' access lists have an account that was only read.
func (r *Record) IsBareAddress() bool {
	return r.List != 0 && len(r.Members) == 1 && r.Has(Account) && r.isRow()
}

func (o *Object) content() Content {
	switch {
	case len(o.Members) == 0:
		return Empty
	case o.isWitness():
		return Witnesses
	case o.Get(StateDiff).IsObject():
		return StateDiffs
	case o.Get(TransactionList).IsList() && (o.Has(ParentHash) || o.Has(AnyNumber)),
		o.Get(Header).IsObject() && (o.Get(Body).IsObject() || o.Get(TransactionList).IsList()):
		return Blocks
	case o.isAccessList():
		return AccessLists
	case o.Has(Field{"alloc"}), bytes.Contains(o.Get(Field{"config"}).raw, []byte(`"homesteadBlock"`)):
		return Genesis
	}
	if content := o.stateContent(); content != Unrelated {
		return content
	}
	return o.containerContent()
}

// HeaderAndBody returns the halves of a block. JSON-RPC has both in one object.
func (o *Object) HeaderAndBody() (header, body *Object, err error) {
	header, body = o, o
	if half := o.Get(Header); half.IsObject() {
		header, err = half.Object()
	}
	if half := o.Get(Body); half.IsObject() && err == nil {
		body, err = half.Object()
	}
	return header, body, err
}

func (o *Object) isWitness() bool {
	nodes, codes, headers := o.Get(WitnessNodes), o.Get(WitnessCodes), o.Get(WitnessHeaders)
	return nodes.Present() && codes.Present() && (headers.Present() || nodes.IsObject() || nodes.IsList()) ||
		nodes.startsWith(`["0x`) || nodes.isMapByHash() || headers.startsWith(`["0xf9`) || headers.startsWith(`[{"parentHash"`)
}

func (v Value) isMapByHash() bool {
	if !v.IsObject() {
		return false
	}
	rest := v.inside()
	name, _ := rest.cutValue()
	value, _ := rest.cutValue()
	_, isHash := name.Hash()
	return isHash && value.IsString()
}

// isAccessList knows a whole list, and one account of it.
func (o *Object) isAccessList() bool {
	list := o.Get(AccessList)
	return list.IsList() || list.IsString() && RLPContent(list.hexStart()) != Unrelated ||
		o.Has(Account) && o.Has(AccountChanges)
}

// hexStart decodes as much of a string as tells what RLP it holds.
func (v Value) hexStart() []byte {
	const enough = 200
	text := bytes.TrimPrefix(v.raw, []byte(`"`))
	start, _ := io.ReadAll(NewHexReader(bytes.NewReader(text[:min(len(text), enough)]))) // the closing quote ends it
	return start
}

// stateContent knows the maps from address to account that tracers write,
// which may have a block's number or the like among them.
func (o *Object) stateContent() Content {
	sides := 0
	for i := range o.Members {
		switch m := &o.Members[i]; {
		case m.Is(Pre) || m.Is(Post):
			if !m.Value.startsWith(`{"0x`) && !m.Value.startsWith(`{}`) && !m.Value.Empty() {
				return Unrelated
			}
			sides++
		case m.Value.IsList():
			return Unrelated
		case m.Value.IsObject():
			if m.Name.startsWith(`"0x`) && sides == 0 {
				return m.Value.accountContent()
			}
			return Unrelated
		}
	}
	if sides > 0 {
		return Prestates
	}
	return Unrelated
}

func (v Value) accountContent() Content {
	content := Prestates // which an empty account is
	for rest := v.inside(); ; content = Unrelated {
		name, found := rest.cutValue()
		value, _ := rest.cutValue()
		switch {
		case !found:
			return content
		case !AccountState.Names(name):
		case slices.ContainsFunc([]string{`"="`, `{"*"`, `{"+"`, `{"-"`}, value.startsWith):
			return StateDiffs
		default:
			return Prestates
		}
	}
}
