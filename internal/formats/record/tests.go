package record

import (
	"cmp"
	"fmt"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/shallownode/shallownode/internal/formats/stream"
)

// WalkTests is Walk for a text of blockchain tests. Their names may be anything, so
// here it is the place that makes a record, and not the name around it:
//
//	{"NAME": {"network": "Osaka", "blocks": [{…}, …], "config": {…}}, …}
//	         │                               └ a record, whatever is in it
//	         └ its Wrapper
func (w *JSONWalker) WalkTests() error { return w.eachValue(w.tests) }

func (w *JSONWalker) tests() error {
	if w.decoder.PeekKind() == '[' {
		return w.within('[', w.tests)
	}
	return w.within('{', func() error {
		name, err := w.readValue()
		if err != nil {
			return err
		}
		name, test := name.Clone(), new(Wrapper)
		if w.decoder.PeekKind() == '{' {
			err = w.within('{', func() error { return w.testMember(test) })
		} else {
			_, err = w.readValue()
		}
		if err == nil && !test.Has(testBlocks) {
			return name.isNot("a blockchain test with blocks, though it stands among such")
		}
		return err
	})
}

func (w *JSONWalker) testMember(test *Wrapper) error {
	name, err := w.readValue()
	if err != nil {
		return err
	}
	if name = name.Clone(); testBlocks.Names(name) {
		return cmp.Or(test.addOnce(name, JSON([]byte("[]"))), w.within('[', func() error { return w.testBlock(test) }))
	}
	value, err := w.readValue()
	if err == nil && testFields.Names(name) {
		err = test.addOnce(name, value.Clone())
	}
	return err
}

func (o *Object) addOnce(name, value Value) error {
	if o.Has(Field{Fold(string(name.Text()))}) {
		return name.Errorf("the test has %q twice", name.Text())
	}
	o.add(name, value)
	return nil
}

func (w *JSONWalker) testBlock(test *Wrapper) error {
	value, err := w.readValue()
	if err != nil {
		return err
	}
	block, err := value.Object()
	if err == nil {
		err = w.visit(&Record{Object: *block, Wrapper: test})
	}
	return stream.At(value.offset, err)
}

// within calls read for each item of the next value, which must be an array or an
// object as given. The limit holds for each item.
func (w *JSONWalker) within(open jsontext.Kind, read func() error) error {
	if kind := w.decoder.PeekKind(); kind != open && kind != 0 { // 0 is damage, which reading reports
		return stream.At(w.nextOffset(), fmt.Errorf("%w: blockchain tests have a %s here", ErrMalformed, open))
	}
	if err := w.skipToken(); err != nil {
		return err
	}
	for kind := w.decoder.PeekKind(); kind != '}' && kind != ']'; kind = w.decoder.PeekKind() {
		w.limiter.Start = w.nextOffset()
		if err := read(); err != nil {
			return err
		}
	}
	return w.skipToken()
}
