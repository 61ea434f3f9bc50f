// Package record presents JSON and RLP in one way: as a run of records. Their
// values, and the cells of tables, read as numbers, addresses and words however
// a tool spelt them.
package record

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// MaxValues bounds the values in one RLP record, JSON array or JSON object.
// Tiny ones take many times their length in memory.
const MaxValues = 1 << 21

// ErrTooManyValues means that a record is past the limit on its values.
var ErrTooManyValues = fmt.Errorf("the record has more than the limit of %d values", MaxValues)

// ErrStop is what a visitor returns to end a reading early, without an error.
var ErrStop = errors.New("stop")

// Record is one item of a file: an RLP value, SSZ, or else a JSON object.
type Record struct {
	// RLP is the item if it is an RLP value, however the file stored it.
	RLP []byte
	// SSZ is the item if it is a stateless input that stands in no JSON.
	SSZ []byte
	Object

	// List numbers, from 1, the innermost JSON array around the record. It is 0
	// outside any array.
	List int
	// EmptyList marks a stand-in for a JSON array that has no records.
	EmptyList bool
	// Wrapper is the innermost around the record, and ListWrapper the innermost
	// around its list. Each may be nil.
	Wrapper, ListWrapper *Wrapper
}

// Find returns the field of the record, or else of the nearest wrapper with it.
func (r *Record) Find(field Field) Value {
	if own := r.Get(field); !own.Empty() {
		return own
	}
	return r.Wrapper.Find(field)
}

// Wrapper is a JSON object around records, such as a JSON-RPC reply. It holds
// the members that stand beside them:
//
//	{"id": 7, "result": [{"txHash": "0x…", "result": {…}}, …], "block": 20}
//	│                    │                           └ a record
//	│                    └ its Wrapper: txHash
//	└ that one's Outer, and the ListWrapper: id, block
//
// A record is visited when its own wrapper has been read to the end. A list may
// be of any size, so its records are visited as they come, and the members after
// it show in its wrapper only later. For that a Wrapper may be kept.
type Wrapper struct {
	Object
	Outer *Wrapper
}

// Find returns the field of the nearest wrapper in which it is not empty.
func (w *Wrapper) Find(field Field) Value {
	for ; w != nil; w = w.Outer {
		if value := w.Get(field); !value.Empty() {
			return value
		}
	}
	return Value{}
}

// Object is a JSON object.
type Object struct {
	Members []Member

	json, keys []byte
}

// Member is a JSON object's member.
type Member struct {
	Name  Value
	Value Value

	key []byte // the folded name
}

// Is reports whether the member has one of the field's names.
func (m *Member) Is(field Field) bool { return slices.Contains(field, string(m.key)) }

// JSON returns the object's text.
func (o *Object) JSON() []byte { return o.json }

// Shape is the same for objects whose members have the same folded names, in
// the same order.
func (o *Object) Shape() []byte { return o.keys }

// Names returns the names of the members.
func (o *Object) Names() []string {
	names := make([]string, len(o.Members))
	for i := range names {
		names[i] = string(o.Members[i].Name.Text())
	}
	return names
}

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

func (o *Object) add(name, value Value) {
	start := len(o.keys)
	o.keys = append(appendFolded(o.keys, name.Text()), ',')
	o.Members = append(o.Members, Member{Name: name, Value: value, key: o.keys[start : len(o.keys)-1]})
}

// Field lists the names under which producers store one thing, best first. The
// names are folded: lower-case letters and digits only, so "blocknumber" stands
// for "block_number", "blockNumber" and "Block Number".
type Field []string

// Fold returns a name as a Field has it.
func Fold(name string) string { return string(appendFolded(nil, []byte(name))) }

// NotBlank reports whether a name or a cell has anything but white space.
func NotBlank(text string) bool { return strings.TrimSpace(text) != "" }

// Names reports whether the value is one of the field's names.
func (f Field) Names(name Value) bool {
	var room [32]byte
	return slices.Contains(f, string(appendFolded(room[:0], name.Text())))
}

func appendFolded(dst, name []byte) []byte {
	for _, c := range name {
		if lower := c | 0x20; 'a' <= lower && lower <= 'z' {
			dst = append(dst, lower)
		} else if isDigit(c) {
			dst = append(dst, c)
		}
	}
	return dst
}
