package record

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"slices"
	"unicode/utf8"

	"github.com/ethereum/go-ethereum/common"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/holiman/uint256"

	"github.com/shallownode/shallownode/internal/formats/stream"
)

// Value is a JSON value or a table's cell. The zero Value is an absent one.
type Value struct {
	raw    []byte
	offset int64 // of JSON, in the file's text
	form   form
}

// form says how a Value's bytes are to be taken.
type form uint8

const (
	asText   form = iota
	asJSON        // with its quotes or brackets
	asBinary      // an address, a word or code as it is, unless it proves to be text
)

// Cell returns the value of a table's cell. It keeps text.
func Cell(text []byte) Value {
	if text == nil {
		text = []byte{}
	}
	return Value{raw: text}
}

// JSON returns the value that some well-formed JSON is. It keeps text.
func JSON(text []byte) Value { return Value{raw: text, form: asJSON} }

// BinaryCell is Cell for a column of bytes, in which some writers put an
// address's 20 bytes and others its text.
func BinaryCell(data []byte) Value {
	v := Cell(data)
	v.form = asBinary
	return v
}

// Present reports whether there is a value, if only an empty one.
func (v Value) Present() bool { return v.raw != nil }

// Empty reports whether the value is absent, blank, or one of the words that
// databases, data frames and spreadsheets write for nothing.
func (v Value) Empty() bool {
	if v.form == asBinary && len(v.raw) >= common.AddressLength {
		return false
	}
	text := v.Text()
	if len(text) > len("undefined") || len(text) > 0 && isDigit(text[0]) {
		return false
	}
	switch string(bytes.ToLower(bytes.Trim(text, "<>()[]"))) {
	case "", "null", "nil", "none", "nothing", "missing", "undefined", "nan", "na", "n/a", "#n/a", `\n`, "-", "–", "—", ".":
		return true
	}
	return false
}

func isDigit(c byte) bool { return '0' <= c && c <= '9' }

// Raw returns the value as it was written.
func (v Value) Raw() []byte { return v.raw }

// IsObject reports whether the value is a JSON object.
func (v Value) IsObject() bool { return v.startsWith("{") }

// IsString reports whether the value is a JSON string.
func (v Value) IsString() bool { return v.startsWith(`"`) }

// IsList reports whether the value is a JSON array.
func (v Value) IsList() bool { return v.startsWith("[") }

// startsWith tests JSON, and ignores white space in it.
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
	return prefix == "" && v.form == asJSON
}

// Text returns the value without quotes and surrounding space.
func (v Value) Text() []byte {
	text := v.raw
	if v.form == asJSON && len(text) >= 2 && text[0] == '"' {
		text = text[1 : len(text)-1]
		if bytes.IndexByte(text, '\\') >= 0 {
			text, _ = jsontext.AppendUnquote(nil, v.raw) // fails only on bad UTF-8, which it replaces
		}
	}
	return bytes.TrimSpace(text)
}

// Clone returns a value that outlasts its record.
func (v Value) Clone() Value {
	v.raw = bytes.Clone(v.raw)
	return v
}

// Errorf returns an error that is reported at the value's line.
func (v Value) Errorf(format string, args ...any) error {
	err := fmt.Errorf(format, args...)
	if v.form == asJSON {
		return stream.At(v.offset, err)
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
	if v.form == asBinary && !utf8.Valid(text) {
		text = fmt.Appendf(nil, "%#x", v.raw)
	}
	if len(text) > shown {
		return v.Errorf("%q... is not %s", bytes.ToValidUTF8(text[:shown], nil), what)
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

// isBinary reports whether the value is bytes that do not spell a number.
func (v Value) isBinary() bool {
	digits, _ := cutHexPrefix(v.raw)
	return v.form == asBinary && slices.ContainsFunc(digits, func(c byte) bool { return hexDigit(c) < 0 })
}

// Address reads 40 hex digits of either case.
func (v Value) Address() (address common.Address, err error) {
	if v.form == asBinary && len(v.raw) == len(address) {
		return common.Address(v.raw), nil
	}
	if digits, _ := cutHexPrefix(v.Text()); len(digits) == 2*len(address) {
		if _, err := hex.Decode(address[:], digits); err == nil {
			return address, nil
		}
	}
	return address, v.isNot("an address")
}

// Hash reads exactly 32 bytes, and reports whether the value is that.
func (v Value) Hash() (hash common.Hash, ok bool) {
	if v.form == asBinary && len(v.raw) == len(hash) {
		return common.Hash(v.raw), true
	}
	digits, _ := cutHexPrefix(v.Text())
	if len(digits) != 2*len(hash) {
		return hash, false
	}
	_, err := hex.Decode(hash[:], digits)
	return hash, err == nil
}

// Word reads 32 bytes: hex with a prefix and of any length, 64 hex digits
// without one, or a decimal number.
func (v Value) Word() (word common.Hash, err error) {
	if len(v.raw) == len(word) && v.isBinary() {
		return common.Hash(v.raw), nil
	}
	digits, prefixed := cutHexPrefix(v.Text())
	switch size := 2 * len(word); {
	case prefixed && len(digits) <= size, len(digits) == size && (v.form != asJSON || v.IsString()):
		var padded [2 * len(word)]byte
		for i := range size - len(digits) {
			padded[i] = '0'
		}
		copy(padded[size-len(digits):], digits)
		if _, err := hex.Decode(word[:], padded[:]); err == nil {
			return word, nil
		}
	case !prefixed:
		if number, err := uint256.FromDecimal(string(digits)); err == nil {
			return number.Bytes32(), nil
		}
		if number, err := v.Number(); err == nil {
			return uint256.NewInt(number).Bytes32(), nil
		}
	}
	return word, v.isNot("a 32-byte word")
}

// Bytes reads hex of any even length.
func (v Value) Bytes() ([]byte, error) {
	if v.isBinary() {
		return bytes.Clone(v.raw), nil
	}
	digits, _ := cutHexPrefix(v.Text())
	decoded := make([]byte, len(digits)/2)
	if _, err := hex.Decode(decoded, digits); err != nil {
		return nil, v.isNot("hex data")
	}
	return decoded, nil
}
