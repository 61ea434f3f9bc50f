package input

import (
	"bytes"
	"errors"
	"fmt"
	"io"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

var jsonOptions = json.JoinOptions(jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true))

var (
	errMalformed = errors.New("torn or malformed JSON")
	errNoRecord  = errors.New("unexpected value")
)

var (
	rpcVersion = Field{"jsonrpc"}
	rpcResult  = Field{"result"}
	rpcError   = Field{"error"}
)

// jsonWalker finds the records in a run of JSON values. It streams through
// arrays and through the "result" of an object, so that a file may be JSON
// Lines, one array of any size, or JSON-RPC replies, single or in a batch.
type jsonWalker struct {
	decoder *jsontext.Decoder
	limiter *recordLimiter
	visit   func(*Record) error

	record  Record // after an error, as much of it as was read
	lists   int
	inReply bool // a JSON-RPC reply was seen
}

// place is where a value stands: the fields of a Record that its parents set.
type place struct {
	list, index int
	block       Value
}

func newJSONWalker(text io.Reader, limit int64, visit func(*Record) error) *jsonWalker {
	limiter := &recordLimiter{r: text, limit: limit}
	return &jsonWalker{decoder: jsontext.NewDecoder(limiter, jsonOptions), limiter: limiter, visit: visit}
}

func (w *jsonWalker) walk() error {
	for {
		if w.decoder.PeekKind() == 0 {
			_, err := w.decoder.ReadToken()
			if errors.Is(err, io.EOF) {
				return nil
			}
			return w.explain(err)
		}
		if err := w.value(place{}); err != nil {
			return err
		}
	}
}

func (w *jsonWalker) value(p place) error {
	kind := w.decoder.PeekKind()
	w.limiter.start = w.nextOffset()
	w.record = Record{
		Object: Object{Members: w.record.Members[:0], json: w.record.json[:0], keys: w.record.keys[:0]},
		List:   p.list, Index: p.index, Block: p.block,
	}
	switch kind {
	case '[':
		return w.array(p)
	case '{':
		return at(w.limiter.start, w.object(p))
	}
	value, err := w.readValue()
	if err != nil {
		return err
	}
	return w.hexRecord(value)
}

// nextOffset returns where the token that was last peeked at starts.
func (w *jsonWalker) nextOffset() int64 {
	unread := w.decoder.UnreadBuffer()
	return w.decoder.InputOffset() + int64(len(unread)-len(bytes.TrimLeft(unread, " \t\n,:")))
}

func (w *jsonWalker) array(p place) error {
	if err := w.skipToken(); err != nil {
		return err
	}
	w.lists++
	for p.list, p.index = w.lists, 0; w.decoder.PeekKind() != ']'; p.index++ {
		if err := w.value(p); err != nil {
			return err
		}
	}
	if p.index == 0 {
		if err := w.visit(&Record{List: p.list, EmptyList: true, Block: p.block}); err != nil {
			return at(w.limiter.start, err)
		}
	}
	return w.skipToken()
}

func (w *jsonWalker) object(p place) error {
	if err := w.skipToken(); err != nil {
		return err
	}
	r := &w.record
	r.json = append(r.json, '{')
	for w.decoder.PeekKind() != '}' {
		name, err := w.readValue()
		if err != nil {
			return err
		}
		if 2*len(r.Members) == maxValues {
			return errTooManyValues
		}
		if len(r.Members) > 0 {
			r.json = append(r.json, ',')
		}
		name = r.keep(name)
		r.json = append(r.json, ':')
		if kind := w.decoder.PeekKind(); (kind == '{' || kind == '[') && bytes.EqualFold(name.raw, []byte(`"result"`)) {
			return w.result(p)
		}
		value, err := w.readValue()
		r.add(name, r.keep(value))
		if err != nil {
			return err
		}
	}
	r.json = append(r.json, '}')
	if err := w.skipToken(); err != nil {
		return err
	}
	return w.emit()
}

// keep copies a value out of the decoder's buffer, to the end of the object's text.
func (o *Object) keep(v Value) Value {
	start := len(o.json)
	o.json = append(o.json, v.raw...)
	v.raw = o.json[start:]
	return v
}

// result walks the "result" of the object being read, and skips the rest.
func (w *jsonWalker) result(p place) error {
	w.inReply = w.inReply || w.record.Has(rpcVersion)
	if block := w.record.Get(BlockNumber); !block.Empty() {
		p.block, p.block.raw = block, bytes.Clone(block.raw)
	}
	if err := w.value(p); err != nil {
		return err
	}
	for w.decoder.PeekKind() != '}' {
		if _, err := w.readValue(); err != nil {
			return err
		}
	}
	return w.skipToken()
}

// emit visits a whole object, unless it is a reply with a plain result or none.
func (w *jsonWalker) emit() error {
	r := &w.record
	const replyMembers = 4 // jsonrpc, id, result, error
	if len(r.Members) > replyMembers {
		return w.visit(r)
	}
	isReply := r.Has(rpcVersion) || r.Has(Field{"id"}) && r.Has(rpcResult)
	if failure := r.Get(rpcError); !failure.Empty() && (isReply || r.Has(Field{"txhash"})) {
		return failure.Errorf("the node answered with an error: %.200q", bytes.Join(bytes.Fields(failure.raw), []byte(" ")))
	}
	result := r.Get(rpcResult)
	if !isReply || !result.Present() {
		return w.visit(r)
	}
	w.inReply = true
	if result.Empty() {
		return result.Errorf("the node's answer is empty: it did not have what it was asked for")
	}
	r.Members = r.Members[:0]
	return w.hexRecord(result)
}

// hexRecord visits a JSON string as RLP in hex.
func (w *jsonWalker) hexRecord(value Value) (err error) {
	if w.record.RLP, err = value.Bytes(); err != nil || !value.IsString() {
		return fmt.Errorf("%w: %w", errNoRecord, value.isNot("an object, or RLP in hex"))
	}
	return at(value.offset, visitRLP(&w.record, w.visit))
}

// readValue returns, even with an error, as much of the next value as there is.
// That is valid until the next read.
func (w *jsonWalker) readValue() (Value, error) {
	raw, err := w.decoder.ReadValue()
	if err != nil {
		return Value{raw: bytes.TrimLeft(w.decoder.UnreadBuffer(), " \t\n,:"), isJSON: true}, w.explain(err)
	}
	return Value{raw: raw, offset: w.decoder.InputOffset() - int64(len(raw)), isJSON: true}, nil
}

func (w *jsonWalker) skipToken() error {
	if _, err := w.decoder.ReadToken(); err != nil {
		return w.explain(err)
	}
	return nil
}

// explain rewords one of the decoder's errors for people.
func (w *jsonWalker) explain(err error) error {
	syntax, isSyntax := errors.AsType[*jsontext.SyntacticError](err)
	switch {
	case errors.Is(err, io.ErrUnexpectedEOF):
		return at(w.limiter.count-1, errCutShort)
	case isSyntax:
		return at(w.blame(syntax.ByteOffset), fmt.Errorf("%w: %w", errMalformed, syntax.Err))
	case errors.Unwrap(err) != nil:
		err = errors.Unwrap(err) // the reader's own
	}
	return at(w.limiter.count, err)
}

// blame moves an error's position back to the line before, if the decoder
// tripped over the first character of a line of JSON Lines: that one is torn.
func (w *jsonWalker) blame(offset int64) int64 {
	unread, i := w.decoder.UnreadBuffer(), offset-w.decoder.InputOffset()
	if i > 0 && i < int64(len(unread)) && unread[i-1] == '\n' && unread[i] == '{' {
		return offset - 1
	}
	return offset
}
