package record

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/shallownode/shallownode/internal/formats/stream"
)

var (
	rpcVersion = Field{"jsonrpc"}
	rpcResult  = Field{"result"}
	rpcError   = Field{"error"}
	// RequestID is the id of a JSON-RPC reply.
	RequestID = Field{"id"}

	// replyMembers are all that a node's answer has beside its result or error.
	replyMembers = slices.Concat(rpcVersion, RequestID, rpcResult, rpcError, TxHash, TxIndex, BlockNumber, BlockHash)

	// packedMembers hold a block or a witness, which may be RLP in hex.
	packedMembers = Field{"block", "blockrlp", "rlp", "witness", "executionwitness"}
	// wrappingMembers hold records, as nodes, databases and scripts save them.
	wrappingMembers = slices.Concat(rpcResult, packedMembers,
		Field{"results", "data", "rows", "accesses", "blocks", "witnesses", "trace", "traces", "prestate", "prestates"})
	// traceMembers, and addressMembers that hold an address, show that an object
	// is a record, whatever else is in it.
	traceMembers   = slices.Concat(StateDiff, Pre, Field{"action", "output", "vmtrace"})
	addressMembers = slices.Concat(Account, Field{"from", "fromaddress", "sender"})
)

// wraps reports whether an object, of which so much has been read, has records
// in the member of the given name and kind.
func (o *Object) wraps(name Value, kind jsontext.Kind) bool {
	if kind != '{' && kind != '[' {
		return false
	}
	_, isNumber := numberAsName(name)
	if rpcResult.Names(name) {
		return !o.Has(traceMembers)
	}
	return (isNumber || wrappingMembers.Names(name)) && !o.Has(traceMembers) && !o.isRow()
}

func (o *Object) isRow() bool {
	_, err := o.Get(addressMembers).Address()
	return err == nil
}

// numberAsName reads the key of a map by block, as opposed to an address or a slot.
func numberAsName(name Value) (uint64, bool) {
	const longest = len(`"0x123456789"`)
	if len(name.raw) > longest || len(name.raw) < 2 || !isDigit(name.raw[1]) {
		return 0, false
	}
	number, err := name.Number()
	return number, err == nil
}

// wrapper reads the rest of an object that has turned out to be a Wrapper. The
// decoder stands before the value of the named member, which holds records.
func (w *JSONWalker) wrapper(p place, name Value) error {
	wrapper, hasResult := w.record.asWrapper(), false
	for name = name.Clone(); name.Present(); {
		hasResult = hasResult || rpcResult.Names(name)
		w.inReply = w.inReply || wrapper.Has(rpcVersion)
		if err := w.release(); err != nil {
			return err
		}
		if err := w.wrapped(p, wrapper, name); err != nil {
			return err
		}
		var err error
		if name, err = w.besides(wrapper); err != nil {
			return err
		}
	}
	if err := cmp.Or(w.skipToken(), wrapper.failure()); err != nil {
		return err
	}
	if !hasResult && wrapper.isRow() { // its address came after what seemed to be records
		w.holding = false
		return w.visit(wrapper.asRecord(p))
	}
	return w.unpack(p, wrapper)
}

// asWrapper returns a copy of the record that outlasts it.
func (r *Record) asWrapper() *Wrapper {
	wrapper := &Wrapper{Outer: r.Wrapper}
	for _, m := range r.Members {
		wrapper.add(m.Name.Clone(), m.Value.Clone())
	}
	return wrapper
}

func (w *Wrapper) asRecord(p place) *Record {
	r := &Record{Object: w.Object, List: p.list, Wrapper: p.wrapper, ListWrapper: p.listWrapper}
	var members [][]byte
	for _, m := range w.Members {
		if m.Name.IsString() { // and not one that the walker added
			members = append(members, slices.Concat(m.Name.raw, []byte(":"), m.Value.raw))
		}
	}
	r.json = slices.Concat([]byte("{"), bytes.Join(members, []byte(",")), []byte("}"))
	return r
}

// wrapped reads one member that holds records.
func (w *JSONWalker) wrapped(p place, wrapper *Wrapper, name Value) error {
	p.wrapper, p.hold = wrapper, true
	if number, ok := numberAsName(name); ok && (w.decoder.PeekKind() == '[' || IsSurelyBlock(number)) {
		p.wrapper = &Wrapper{Outer: wrapper}
		p.wrapper.add(Cell([]byte(BlockNumber[0])), name)
	}
	err := w.value(p)
	// A block beside other records says whose they are.
	if err == nil && w.holding && BlockNumber.Names(name) && w.record.Has(Number) {
		wrapper.add(Cell([]byte(BlockNumber[0])), w.record.Get(Number).Clone())
		wrapper.add(Cell([]byte(BlockHash[0])), w.record.Get(Hash).Clone())
	}
	return err
}

// besides adds members to the wrapper, up to its end or to the next that holds
// records, whose name it returns.
func (w *JSONWalker) besides(wrapper *Wrapper) (name Value, err error) {
	for w.decoder.PeekKind() != '}' {
		if name, err = w.readValue(); err != nil {
			return name, err
		}
		if name = name.Clone(); wrapper.wraps(name, w.decoder.PeekKind()) {
			return name, nil
		}
		value, err := w.readValue()
		if err != nil {
			return name, err
		}
		if 2*len(wrapper.Members) >= MaxValues {
			return name, ErrTooManyValues
		}
		wrapper.add(name, value.Clone())
	}
	return Value{}, nil
}

// unpack visits what is left to visit at a wrapper's end: the record that was
// held for it, and any that it turns out to be or to have in hex.
func (w *JSONWalker) unpack(p place, wrapper *Wrapper) error {
	if p.hold && !wrapper.isRecord() && !wrapper.hasPacked() {
		return nil
	}
	if err := w.release(); err != nil {
		return err
	}
	return w.visitWithPacked(p, wrapper)
}

func (o *Object) isRecord() bool {
	content := o.content()
	return content != Empty && content != Unrelated
}

// isPacked reports whether the member is a block or a witness as RLP in hex.
func (m *Member) isPacked() bool {
	if !m.Is(packedMembers) || !m.Value.startsWith(`"0xf`) {
		return false
	}
	content := RLPContent(m.Value.hexStart())
	return content == Blocks || content == Witnesses
}

func (o *Object) hasPacked() bool {
	const shortestHeader = 900 // in hex digits; this spares most values the test
	for i := range o.Members {
		if len(o.Members[i].Value.raw) > shortestHeader && o.Members[i].isPacked() {
			return true
		}
	}
	return false
}

// visitWithPacked visits an object if it is a record, and what it has in hex. A
// block's own RLP would only repeat it.
func (w *JSONWalker) visitWithPacked(p place, wrapper *Wrapper) error {
	if wrapper.isRecord() {
		if err := w.visit(wrapper.asRecord(p)); err != nil {
			return err
		}
	}
	for _, m := range wrapper.Members {
		if m.isPacked() && RLPContent(m.Value.hexStart()) != wrapper.content() {
			if err := w.visitHex(&Record{Wrapper: wrapper}, m.Value); err != nil {
				return err
			}
		}
	}
	return nil
}

// release visits the record that was held until its wrapper's end, if any.
func (w *JSONWalker) release() error {
	if !w.holding {
		return nil
	}
	w.holding = false
	return stream.At(w.heldAt, w.emit())
}

// emit visits a whole object, unless it only brings an error or RLP in hex.
func (w *JSONWalker) emit() error {
	r := &w.record
	if r.hasPacked() {
		return w.visitWithPacked(place{list: r.List, wrapper: r.Wrapper, listWrapper: r.ListWrapper}, r.asWrapper())
	}
	if !r.isReply() {
		return w.visit(r)
	}
	if err := r.failure(); err != nil {
		return err
	}
	result := r.Get(rpcResult)
	if !result.Present() {
		return w.visit(r)
	}
	w.inReply = true
	if result.Empty() {
		return result.Errorf("the node's answer is empty: it did not have what it was asked for")
	}
	return w.visitHex(&Record{List: r.List, Wrapper: r.asWrapper(), ListWrapper: r.ListWrapper}, result)
}

func (o *Object) isReply() bool {
	for i := len(o.Members) - 1; i >= 0; i-- {
		if !o.Members[i].Is(replyMembers) {
			return o.Has(rpcVersion)
		}
	}
	return true
}

// failure returns the error that a node gave in place of a result.
func (o *Object) failure() error {
	failure := o.Get(rpcError)
	if failure.Empty() || !o.isReply() {
		return nil
	}
	return failure.Errorf("%w: %.200q", ErrNode, bytes.Join(bytes.Fields(failure.Text()), []byte(" ")))
}
