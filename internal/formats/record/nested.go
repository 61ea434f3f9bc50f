package record

import (
	"bytes"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/shallownode/shallownode/internal/formats/stream"
)

// Elements returns the elements of a JSON array, and none for an empty value.
func (v Value) Elements() (elements []Value, err error) {
	if !v.IsList() {
		if v.Empty() {
			return nil, nil
		}
		return nil, v.isNot("a list")
	}
	for rest := v.inside(); ; {
		element, found := rest.cutValue()
		if !found {
			return elements, nil
		}
		if len(elements) == MaxValues {
			return nil, stream.At(v.offset, ErrTooManyValues)
		}
		elements = append(elements, element)
	}
}

// EachMember visits the members of a JSON object, and none of an empty value.
// Unlike Object it allocates nothing, which suits maps by address or by slot.
func (v Value) EachMember(visit func(name, value Value) error) error {
	if !v.IsObject() {
		if v.Empty() {
			return nil
		}
		return v.isNot("an object")
	}
	for rest, values := v.inside(), 0; ; values += 2 {
		name, _ := rest.cutValue()
		value, found := rest.cutValue()
		if !found {
			return nil
		}
		if values == MaxValues {
			return stream.At(v.offset, ErrTooManyValues)
		}
		if err := visit(name, value); err != nil {
			return err
		}
	}
}

// Object returns the members of a JSON object, and none for an empty value.
func (v Value) Object() (*Object, error) {
	object := new(Object)
	if v.IsObject() {
		object.json = v.raw
	}
	return object, v.EachMember(func(name, value Value) error {
		object.add(name, value)
		return nil
	})
}

// ParseObject parses a JSON object that did not come from a file.
func ParseObject(text []byte) (*Object, error) {
	valid, err := jsontext.NewDecoder(bytes.NewBuffer(text), jsonOptions).ReadValue()
	if err != nil {
		return nil, err
	}
	return Value{raw: valid, form: asJSON}.Object()
}

// inside returns what follows the bracket that opens an array or object.
func (v Value) inside() Value {
	v.advance(bytes.IndexAny(v.raw, "[{") + 1)
	return v
}

func (v *Value) advance(n int) { v.raw, v.offset = v.raw[n:], v.offset+int64(n) }

// cutValue takes the next name or value from the inside of an array or object.
// The decoder checked the text when it read the record, so this only looks for
// where values end, which is several times as fast as checking it once more at
// every depth. Of torn text it returns what there is.
func (v *Value) cutValue() (next Value, found bool) {
	start := 0
	for start < len(v.raw) && isSeparator(v.raw[start]) {
		start++
	}
	v.advance(start)
	next = *v
	end := valueLength(v.raw)
	next.raw = v.raw[:end]
	v.advance(end)
	return next, end > 0
}

func isSeparator(c byte) bool { return c <= ' ' || c == ',' || c == ':' }

// valueLength returns 0 at a closing bracket.
func valueLength(text []byte) int {
	depth := 0
	for i := 0; i < len(text); {
		switch c := text[i]; {
		case c == '"':
			i += stringLength(text[i:])
		case c == '{' || c == '[':
			depth, i = depth+1, i+1
		case depth == 0 && (c == '}' || c == ']' || isSeparator(c)):
			return i
		case c == '}' || c == ']':
			depth, i = depth-1, i+1
		default:
			i++
			continue
		}
		if depth == 0 {
			return i
		}
	}
	return len(text)
}

func stringLength(text []byte) int {
	for end := 1; ; {
		quote := bytes.IndexByte(text[end:], '"')
		if quote < 0 {
			return len(text)
		}
		end += quote + 1
		backslashes := 0
		for text[end-2-backslashes] == '\\' {
			backslashes++
		}
		if backslashes%2 == 0 {
			return end
		}
	}
}
