package input

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"github.com/ethereum/go-ethereum/common"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/holiman/uint256"
)

// Value is a JSON value or a table's cell. The zero Value is an absent one.
type Value struct {
	raw    []byte
	offset int64 // of JSON, in the file's text
	isJSON bool
}

func cell(text []byte) Value {
	if text == nil {
		text = []byte{}
	}
	return Value{raw: text}
}

// Present reports whether there is a value, if only an empty one.
func (v Value) Present() bool { return v.raw != nil }

// Empty reports whether the value is absent, blank, or one of the words that
// databases and data frames write for null.
func (v Value) Empty() bool {
	text := v.Text()
	if len(text) > len("null") {
		return false
	}
	switch string(bytes.ToLower(text)) {
	case "", "null", "none", "nan", "na", "<na>", "n/a", `\n`:
		return true
	}
	return false
}

// JSON returns a JSON value as it was written.
func (v Value) JSON() []byte { return v.raw }

// IsObject reports whether the value is a JSON object.
func (v Value) IsObject() bool { return v.isJSON && v.startsWith("{") }

// IsString reports whether the value is a JSON string.
func (v Value) IsString() bool { return v.isJSON && v.startsWith(`"`) }

func (v Value) isList() bool { return v.isJSON && v.startsWith("[") }

// startsWith ignores white space in the value.
func (v Value) startsWith(prefix string) bool {
	for _, c := range v.raw {
		if prefix == "" {
			break
		}
		if c == prefix[0] {
			prefix = prefix[1:]
		} else if c > ' ' {
			return false
		}
	}
	return prefix == ""
}

// Text returns the value without quotes and surrounding space.
func (v Value) Text() []byte {
	text := v.raw
	if v.isJSON && len(text) >= 2 && text[0] == '"' {
		text = text[1 : len(text)-1]
		if bytes.IndexByte(text, '\\') >= 0 {
			text, _ = jsontext.AppendUnquote(nil, v.raw) // fails only on bad UTF-8, which it replaces
		}
	}
	return bytes.TrimSpace(text)
}

// Errorf returns an error that File.Each reports at the value's line.
func (v Value) Errorf(format string, args ...any) error {
	err := fmt.Errorf(format, args...)
	if v.isJSON {
		return at(v.offset, err)
	}
	return err
}

// isNot returns the error that the value is not what it should be.
func (v Value) isNot(what string) error {
	if !v.Present() {
		return fmt.Errorf("%s is missing", what)
	}
	const shown = 70
	text := v.Text()
	if len(text) > shown {
		return v.Errorf("%q... is not %s", text[:shown], what)
	}
	return v.Errorf("%q is not %s", text, what)
}

// cutHexPrefix also knows PostgreSQL's way to write bytes.
func cutHexPrefix(text []byte) (digits []byte, found bool) {
	if len(text) >= 2 && (text[0] == '0' || text[0] == '\\') && text[1]|0x20 == 'x' {
		return text[2:], true
	}
	return text, false
}

// Address reads 40 hex digits of either case.
func (v Value) Address() (address common.Address, err error) {
	if digits, _ := cutHexPrefix(v.Text()); len(digits) == 2*len(address) {
		if _, err := hex.Decode(address[:], digits); err == nil {
			return address, nil
		}
	}
	return address, v.isNot("an address")
}

// Word reads 32 bytes: hex with a prefix and of any length, 64 hex digits
// without one, or a decimal number.
func (v Value) Word() (word common.Hash, err error) {
	var padded [2 * len(word)]byte
	digits, prefixed := cutHexPrefix(v.Text())
	switch {
	case prefixed && len(digits) <= len(padded), len(digits) == len(padded) && (v.IsString() || !v.isJSON):
		for i := range len(padded) - len(digits) {
			padded[i] = '0'
		}
		copy(padded[len(padded)-len(digits):], digits)
		if _, err := hex.Decode(word[:], padded[:]); err == nil {
			return word, nil
		}
	case !prefixed:
		if number, err := uint256.FromDecimal(string(digits)); err == nil {
			return number.Bytes32(), nil
		}
	}
	return word, v.isNot("a 32-byte word")
}

// Bytes reads hex of any even length.
func (v Value) Bytes() ([]byte, error) {
	digits, _ := cutHexPrefix(v.Text())
	decoded := make([]byte, len(digits)/2)
	if _, err := hex.Decode(decoded, digits); err != nil {
		return nil, v.isNot("hex data")
	}
	return decoded, nil
}

var (
	// spreadsheetNumber matches a whole number with a fraction of zeros, or
	// with its digits in groups of three.
	spreadsheetNumber = regexp.MustCompile(`^(\d+|\d{1,3}(?:[,.'’_ \x{a0}\x{202f}]\d{3})+)(?:[.,]00?)?$`)
	// ambiguousNumber could be either.
	ambiguousNumber = regexp.MustCompile(`^\d{1,3}\.000$`)
)

// Number reads a whole number, in decimal or prefixed hex.
func (v Value) Number() (uint64, error) {
	digits, isHex := cutHexPrefix(v.Text())
	base := 10
	if isHex {
		base = 16
	}
	number, err := strconv.ParseUint(string(digits), base, 64)
	if err != nil && !isHex {
		if match := spreadsheetNumber.FindSubmatch(digits); match != nil && !ambiguousNumber.Match(digits) {
			number, err = strconv.ParseUint(strings.Map(keepDigit, string(match[1])), 10, 64)
		}
	}
	if err != nil {
		return 0, v.isNot("a whole number")
	}
	return number, nil
}

func keepDigit(r rune) rune {
	if r < '0' || r > '9' {
		return -1
	}
	return r
}

// Elements returns the elements of a JSON array, and none for an empty value.
func (v Value) Elements() ([]Value, error) {
	if !v.isList() {
		if v.Empty() {
			return nil, nil
		}
		return nil, v.isNot("a list")
	}
	return v.children()
}

// Object returns the members of a JSON object, and none for an empty value.
func (v Value) Object() (*Object, error) {
	if !v.IsObject() {
		if v.Empty() {
			return new(Object), nil
		}
		return nil, v.isNot("an object")
	}
	children, err := v.children()
	object := &Object{json: v.raw, Members: make([]Member, 0, len(children)/2)}
	for ; len(children) >= 2; children = children[2:] {
		object.add(children[0], children[1])
	}
	return object, err
}

// children returns an array's elements, or an object's names and values in turn.
func (v Value) children() ([]Value, error) {
	decoder := jsontext.NewDecoder(bytes.NewBuffer(v.raw), jsonOptions)
	if _, err := decoder.ReadToken(); err != nil {
		return nil, at(v.offset, err)
	}
	var children []Value
	for kind := decoder.PeekKind(); kind != ']' && kind != '}'; kind = decoder.PeekKind() {
		raw, err := decoder.ReadValue()
		if err != nil {
			return nil, at(v.offset, err)
		}
		if len(children) == maxValues {
			return nil, at(v.offset, errTooManyValues)
		}
		end := decoder.InputOffset()
		start := end - int64(len(raw))
		children = append(children, Value{raw: v.raw[start:end], offset: v.offset + start, isJSON: true})
	}
	return children, nil
}

func (o *Object) add(name, value Value) {
	start := len(o.keys)
	o.keys = fold(o.keys, name.Text())
	o.Members = append(o.Members, Member{Name: name, Value: value, key: o.keys[start:]})
}

// ParseObject parses a JSON object that did not come from a file.
func ParseObject(text []byte) (*Object, error) {
	return Value{raw: text, isJSON: true}.Object()
}
