package trace

import (
	"cmp"
	"context"
	"fmt"
	"hash/maphash"
	"slices"
	"strings"

	"github.com/ethereum/go-ethereum/common"

	"github.com/shallownode/shallownode/internal/formats/record"
	"github.com/shallownode/shallownode/internal/formats/schema"
	"github.com/shallownode/shallownode/internal/formats/stream"
)

// part is consecutive records of one file that belong to one block, which they
// need not name. It is whole if it is all of the block: an access list, or a JSON
// array of transactions' traces. Traces outside any array are loose, and other
// files may have more of their block.
type part struct {
	file    *inputFile
	source  source // noSource if it is empty
	whole   bool
	records int
	keys    uint64 // a hash of its uses, whatever their order

	// The evidence of its block. See numbering.
	hash        tag    // the block's, if it is given
	txs         [2]tag // its first and last transactions
	isOneTx     bool   // its records are surely single transactions, not merged ones
	requestID   uint64
	hasID       bool
	maybeNumber string // a field with an unknown name, and a value like a block's number
	varies      bool   // that value differs among the records

	around  *record.Wrapper // whose end may still bring the block's number
	spooled stream.Span     // its entries, while it waits for a number
}

// parts gathers records into parts. Those that turn out to have no number wait in
// a temporary file until all files are read.
type parts struct {
	*reader
	numberField record.Field
	expected    bool // some file of the set starts with parts
	spool       stream.Spool
	waiting     []*part
	placed      map[uint64]bool // the blocks that have a part

	// Of the file being read.
	unsettled []*part // the last few of waiting: their wrappers have not ended
	empty     *record.Record
	open      *openPart
}

// openPart is a part to which the next record may belong.
type openPart struct {
	part
	list        int
	stated      record.Value // the number that each of its records has for itself
	likeNumber  uint64       // the value of maybeNumber
	entries     []byte
	accessList  *accessList // nil for tracers' output
	seen        map[common.Address]bool
	isSingleton bool // no record may join it
}

func (p *parts) startFile() { p.unsettled, p.empty, p.open = nil, nil, nil }

func (p *parts) endFile() error {
	if err := cmp.Or(p.addEmptyList(), p.close()); err != nil {
		return err
	}
	return p.settle()
}

func (p *parts) add(rec *record.Record, content record.Content) error {
	if err := p.addEmptyList(); err != nil {
		return err
	}
	switch isEmpty := content == record.Empty; {
	case isEmpty && (!p.expected || p.file.Content == record.Rows || p.file.Content == record.Blocks):
		return nil
	case isEmpty && rec.RLP == nil && !rec.EmptyList && p.file.Content == record.AccessLists:
		return nil
	case rec.EmptyList:
		p.empty = new(*rec)
		return nil
	case isEmpty && rec.RLP != nil:
		content = record.AccessLists
	}
	if err := p.turnTo(rec, content == record.AccessLists); err != nil {
		return err
	}
	o := p.open
	if o.records++; o.accessList != nil {
		return o.accessList.read(rec)
	}
	tx := tracedTx{entry: entry{id: tagOf(own(rec, record.TxHash)), hash: o.hash}, seen: o.seen, shelf: &p.trace.shelf}
	if content != record.Empty {
		if err := tx.read(rec, content); err != nil {
			return err
		}
	}
	if o.whole {
		tx.position = uint64(o.records)
	}
	if index, err := own(rec, record.TxIndex).Number(); err == nil {
		tx.position = index + 1
	}
	o.txs = [2]tag{cmp.Or(o.txs[0], tx.id), tx.id}
	o.isOneTx = o.isOneTx || tx.id != 0 || tx.position != 0 || rec.Has(record.StateDiff) || own(rec, record.RequestID).Present()
	return o.addEntry(&tx.entry)
}

// addEmptyList takes an empty array for an empty block, once the next record has
// shown that it was not the list of calls beside a stateDiff.
func (p *parts) addEmptyList() error {
	rec := p.empty
	if p.empty = nil; rec == nil || rec.ListWrapper != nil && rec.ListWrapper.Has(record.StateDiff) {
		return nil
	}
	return p.turnTo(rec, false)
}

func (o *openPart) addEntry(e *entry) error {
	o.source = cmp.Or(o.source, e.source)
	for i := range e.uses {
		o.keys += maphash.Comparable(keySeed, e.uses[i].Key)
	}
	if o.entries = e.appendTo(o.entries); len(o.entries) > maxBlockBytes {
		return errBlockTooLarge
	}
	return nil
}

var keySeed = maphash.MakeSeed()

// own returns a field that a record has for itself, and not for its whole list.
func own(rec *record.Record, field record.Field) record.Value {
	value := rec.Get(field)
	for w := rec.Wrapper; value.Empty() && w != nil && w != rec.ListWrapper; w = w.Outer {
		value = w.Get(field)
	}
	return value
}

// turnTo makes the record's part the open one.
func (p *parts) turnTo(rec *record.Record, isAccessList bool) error {
	singleton := isAccessList && isWholeList(rec)
	stated, hash := own(rec, p.numberField), tagOf(own(rec, record.BlockHash))
	if stated.Empty() {
		if number := own(rec, record.AnyNumber); singleton || isBlockLike(number) {
			stated = number
		}
	}
	around := rec.Wrapper
	if rec.List != 0 && !singleton {
		around = rec.ListWrapper
	}
	if o := p.open; o == nil || singleton || o.isSingleton || o.list != rec.List || isAccessList != (o.accessList != nil) ||
		hash != o.hash || string(stated.Text()) != string(o.stated.Text()) || stated.Empty() && rec.List == 0 && !p.numberIn(o.around).Empty() {
		if err := p.close(); err != nil {
			return err
		}
		if len(p.unsettled) > 0 && outermost(around) != outermost(p.unsettled[0].around) {
			if err := p.settle(); err != nil {
				return err
			}
		}
		p.open = &openPart{part: part{hash: hash}, list: rec.List, stated: stated.Clone(), isSingleton: singleton, seen: make(map[common.Address]bool)}
		p.open.file, p.open.whole = p.file, isAccessList || rec.List != 0 && stated.Empty()
		if isAccessList {
			p.open.accessList = newAccessList()
		}
	}
	p.open.around = around
	if !stated.Empty() {
		_, err := stated.Number()
		return wrapNumberError(err)
	}
	p.open.noteUnknown(&rec.Object)
	for w := rec.Wrapper; w != nil && w != rec.ListWrapper; w = w.Outer {
		p.open.noteUnknown(&w.Object)
	}
	return nil
}

func wrapNumberError(err error) error {
	if err != nil {
		return fmt.Errorf("block number: %w", err)
	}
	return nil
}

func outermost(w *record.Wrapper) *record.Wrapper {
	for w != nil && w.Outer != nil {
		w = w.Outer
	}
	return w
}

func (p *parts) numberIn(w *record.Wrapper) record.Value {
	if number := w.Find(p.numberField); !number.Empty() {
		return number
	}
	return w.Find(record.AnyNumber)
}

func isBlockLike(value record.Value) bool {
	const longest = len(`"0x3b9aca00"`) + 2 // this spares most values the parsing
	if len(value.Raw()) > longest || value.Empty() {
		return false
	}
	number, err := value.Number()
	return err == nil && record.IsSurelyBlock(number)
}

// noteUnknown looks beside a record for what may be its block's number.
func (o *openPart) noteUnknown(object *record.Object) {
	for _, member := range object.Members {
		if !mayBeNumber(member) {
			continue
		}
		number, _ := member.Value.Number() // it is one
		if name := string(member.Name.Text()); o.maybeNumber == "" {
			o.maybeNumber, o.likeNumber = name, number
		} else if name == o.maybeNumber && number != o.likeNumber {
			o.varies = true
		}
	}
}

func mayBeNumber(member record.Member) bool {
	return isBlockLike(member.Value) && !member.Is(notNumbers) && !strings.Contains(record.Fold(string(member.Name.Text())), "gas")
}

var notNumbers = record.Field{"chainid", "nonce", "size", "value"}

// close ends the open part, and places it if its block is known.
func (p *parts) close() error {
	o := p.open
	if p.open = nil; o == nil {
		return nil
	}
	var err error
	switch {
	case o.accessList != nil && o.accessList.accounts > 0:
		o.records, err = o.accessList.accounts, o.addEntry(o.accessList.entry())
	case len(o.entries) == 0:
		o.records, err = 0, o.addEntry(&entry{ofBlock: true})
	}
	if err != nil {
		return err
	}
	if number := o.stated; !number.Empty() {
		return p.placeStated(&o.part, number, cmp.Or(o.hash, tagOf(o.around.Find(record.BlockHash))), o.entries)
	}
	closed := new(o.part) // without the rest of the openPart
	p.unsettled = append(p.unsettled, closed)
	closed.spooled, err = p.spool.Add(o.entries)
	return err
}

// settle takes what the wrappers of closed parts say, now that they have ended.
func (p *parts) settle() error {
	for _, closed := range p.unsettled {
		around := closed.around
		closed.around = nil
		if number := p.numberIn(around); !number.Empty() {
			entries, err := p.spool.Get(closed.spooled)
			if err == nil {
				err = p.placeStated(closed, number, tagOf(around.Find(record.BlockHash)), entries)
			}
			if err != nil {
				return err
			}
			continue
		}
		id, err := around.Find(record.RequestID).Number()
		closed.requestID, closed.hasID = id, err == nil
		closed.hash = cmp.Or(closed.hash, tagOf(around.Find(record.BlockHash)))
		for w := around; w != nil && closed.maybeNumber == ""; w = w.Outer {
			if i := slices.IndexFunc(w.Members, mayBeNumber); i >= 0 {
				closed.maybeNumber = string(w.Members[i].Name.Text())
			}
		}
		p.numbers.await(closed)
		p.waiting = append(p.waiting, closed)
	}
	p.unsettled = nil
	return nil
}

func (p *parts) placeStated(stated *part, number record.Value, hash tag, entries []byte) error {
	block, err := number.Number()
	if err != nil {
		return wrapNumberError(err)
	}
	p.named[schema.Block] = true
	p.numbers.learn(stated.file, place{block, hash}, 0)
	return p.place(stated, place{block, hash}, entries)
}

// place hands a part's entries to the sorter.
func (p *parts) place(placed *part, at place, entries []byte) error {
	if err := p.numbers.claim(placed, at); err != nil {
		return err
	}
	if p.placed == nil {
		p.placed = make(map[uint64]bool)
	}
	p.placed[at.number] = true
	placed.file.Count(at.number, placed.records)
	for _, e := range decodeEntries(entries) {
		e.hash = cmp.Or(e.hash, at.hash)
		if err := p.reader.add(placed.file, at.number, &e); err != nil {
			return err
		}
	}
	return nil
}

// placeWaiting numbers and places the parts that have waited, a file at a time.
func (r *reader) placeWaiting(ctx context.Context) error {
	r.numbers.survey()
	for rest := r.parts.waiting; len(rest) > 0 && ctx.Err() == nil; {
		f := rest[0].file
		end := slices.IndexFunc(rest, func(p *part) bool { return p.file != f })
		if end < 0 {
			end = len(rest)
		}
		if err := r.placeFile(rest[:end]); err != nil {
			if err := f.Refuse(fmt.Errorf("%s: %w", f.Name, err)); err != nil {
				return err
			}
		}
		rest = rest[end:]
	}
	return cmp.Or(ctx.Err(), r.numbers.checkCounted())
}

func (r *reader) placeFile(waiting []*part) error {
	places, err := r.numbers.number(waiting)
	if err != nil {
		return err
	}
	for i, p := range waiting {
		if places[i] == nil {
			continue
		}
		entries, err := r.parts.spool.Get(p.spooled)
		if err == nil {
			err = r.parts.place(p, place{places[i].number, cmp.Or(p.hash, places[i].hash)}, entries)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
