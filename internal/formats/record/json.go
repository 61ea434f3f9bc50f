package record

import (
	"bytes"
	"errors"
	"fmt"
	"io"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/shallownode/shallownode/internal/formats/stream"
)

var jsonOptions = json.JoinOptions(jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true))

// The ways in which a text fails to be records.
var (
	ErrMalformed = errors.New("torn or malformed JSON")
	ErrNoRecord  = errors.New("unexpected value")
	ErrNode      = errors.New("the node answered with an error")
)

// JSONWalker finds the records in a run of JSON values. It streams through
// arrays and through wrappers, so that a file may be JSON Lines, one array of
// any size, or JSON-RPC replies, single or in a batch.
type JSONWalker struct {
	decoder *jsontext.Decoder
	limiter *stream.Limiter
	visit   func(*Record) error

	record  Record // after an error, as much of it as was read
	holding bool   // the record is whole, and waits for the end of its wrapper
	heldAt  int64
	lists   int
	inReply bool // a JSON-RPC reply was seen
}

// place is where a value stands: the fields of a Record that its parents set.
type place struct {
	list                 int
	wrapper, listWrapper *Wrapper
	hold                 bool // the value is a member of a wrapper
}

// NewJSONWalker prepares to visit the records of a text, each of at most limit bytes.
func NewJSONWalker(text io.Reader, limit int64, visit func(*Record) error) *JSONWalker {
	limiter := &stream.Limiter{R: text, Limit: limit}
	return &JSONWalker{decoder: jsontext.NewDecoder(limiter, jsonOptions), limiter: limiter, visit: visit}
}

// Walk visits every record.
func (w *JSONWalker) Walk() error {
	return w.eachValue(func() error { return w.value(place{}) })
}

// eachValue calls read for each value that stands in no other.
func (w *JSONWalker) eachValue(read func() error) error {
	for {
		if w.decoder.PeekKind() == 0 {
			_, err := w.decoder.ReadToken()
			if errors.Is(err, io.EOF) {
				return nil
			}
			return w.explain(err)
		}
		if err := read(); err != nil {
			return err
		}
	}
}

func (w *JSONWalker) value(p place) error {
	kind := w.decoder.PeekKind()
	w.limiter.Start = w.nextOffset()
	w.record = Record{
		Object: Object{Members: w.record.Members[:0], json: w.record.json[:0], keys: w.record.keys[:0]},
		List:   p.list, Wrapper: p.wrapper, ListWrapper: p.listWrapper,
	}
	switch kind {
	case '[':
		return w.array(p)
	case '{':
		return stream.At(w.limiter.Start, w.object(p))
	}
	value, err := w.readValue()
	if err != nil {
		return err
	}
	return w.visitHex(&w.record, value)
}

// nextOffset returns where the token that was last peeked at starts.
func (w *JSONWalker) nextOffset() int64 {
	unread := w.decoder.UnreadBuffer()
	return w.decoder.InputOffset() + int64(len(unread)-len(bytes.TrimLeft(unread, " \t\n,:")))
}

func (w *JSONWalker) array(p place) error {
	if err := w.skipToken(); err != nil {
		return err
	}
	w.lists++
	p.list, p.listWrapper, p.hold = w.lists, p.wrapper, false
	if w.decoder.PeekKind() == ']' {
		if err := w.visit(&Record{List: p.list, EmptyList: true, Wrapper: p.wrapper, ListWrapper: p.wrapper}); err != nil {
			return stream.At(w.limiter.Start, err)
		}
	}
	for w.decoder.PeekKind() != ']' {
		if err := w.value(p); err != nil {
			return err
		}
	}
	return w.skipToken()
}

func (w *JSONWalker) object(p place) error {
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
		if 2*len(r.Members) == MaxValues {
			return ErrTooManyValues
		}
		if len(r.Members) > 0 {
			r.json = append(r.json, ',')
		}
		name = r.keep(name)
		r.json = append(r.json, ':')
		if r.wraps(name, w.decoder.PeekKind()) {
			return w.wrapper(p, name)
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
	if p.hold {
		w.holding, w.heldAt = true, w.limiter.Start
		return nil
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

// visitHex visits a JSON string as RLP in hex.
func (w *JSONWalker) visitHex(r *Record, value Value) (err error) {
	if r.RLP, err = value.Bytes(); err != nil || !value.IsString() {
		return fmt.Errorf("%w: %w", ErrNoRecord, value.isNot("an object, or RLP in hex"))
	}
	return stream.At(value.offset, VisitRLP(r, w.visit))
}

// readValue returns, even with an error, as much of the next value as there is.
// That is valid until the next read.
func (w *JSONWalker) readValue() (Value, error) {
	raw, err := w.decoder.ReadValue()
	if err != nil {
		return Value{raw: bytes.TrimLeft(w.decoder.UnreadBuffer(), " \t\n,:"), form: asJSON}, w.explain(err)
	}
	return Value{raw: raw, offset: w.decoder.InputOffset() - int64(len(raw)), form: asJSON}, nil
}

func (w *JSONWalker) skipToken() error {
	if _, err := w.decoder.ReadToken(); err != nil {
		return w.explain(err)
	}
	return nil
}

// explain rewords one of the decoder's errors for people.
func (w *JSONWalker) explain(err error) error {
	syntax, isSyntax := errors.AsType[*jsontext.SyntacticError](err)
	switch {
	case errors.Is(err, io.ErrUnexpectedEOF):
		return stream.At(w.limiter.Count-1, stream.ErrCutShort)
	case isSyntax:
		return stream.At(w.blame(syntax.ByteOffset), fmt.Errorf("%w: %w", ErrMalformed, syntax.Err))
	case errors.Unwrap(err) != nil:
		err = errors.Unwrap(err) // the reader's own
	}
	return stream.At(w.limiter.Count, err)
}

// blame moves an error's position back to the line before, if the decoder
// tripped over the first character of a line of JSON Lines: that one is torn.
func (w *JSONWalker) blame(offset int64) int64 {
	unread, i := w.decoder.UnreadBuffer(), offset-w.decoder.InputOffset()
	if i > 0 && i < int64(len(unread)) && unread[i-1] == '\n' && unread[i] == '{' {
		return offset - 1
	}
	return offset
}

// Torn returns, after an error, as much of the last record as was read.
func (w *JSONWalker) Torn() *Record { return &w.record }

// InReply reports whether a JSON-RPC reply was seen.
func (w *JSONWalker) InReply() bool { return w.inReply }

// TooLarge reports whether a record was past the limit.
func (w *JSONWalker) TooLarge() bool { return w.limiter.Exceeded }
