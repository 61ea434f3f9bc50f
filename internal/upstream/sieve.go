package upstream

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"io"
	"os"

	"github.com/ethereum/go-ethereum/core/types"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/shallownode/shallownode/internal/formats/record"
	"github.com/shallownode/shallownode/internal/spool"
	"github.com/shallownode/shallownode/internal/stall"
	"github.com/shallownode/shallownode/proof"
)

// A witness may have maxFreeBytes of trie nodes and as much code, and beyond that
// what its block's gas can pay for. The most that a unit of gas reads is 4 bytes of
// nodes, on a path of 16 full branches, and 22 of code, from Amsterdam on.
const (
	maxFreeBytes    = 64 << 20
	nodeBytesPerGas = 8
	codeBytesPerGas = 64
	// partOverhead is what a part takes in memory besides its bytes.
	partOverhead = 128
)

// Scratch returns an empty file that vanishes when it is closed.
type Scratch func() (*os.File, error)

// sieve reads an answer to debug_executionWitness as a stream, since that may have
// gigabytes. It takes out the trie nodes and the code, and passes on the rest: an
// error, or a witness of headers alone.
type sieve struct {
	scratch            Scratch // nil to keep all in memory
	nodeRoom, codeRoom uint64

	parts proof.Witness // those that are not in the spool
	bytes int           // of parts
	spool *spool.Spool  // nil while the witness is small
	err   error         // why a part was not taken

	in   *jsontext.Decoder
	out  *jsontext.Encoder
	body *boundedBody
}

func newSieve(block *types.Header, scratch Scratch) *sieve {
	gas := min(block.GasUsed, 1<<40) // so that the products fit
	return &sieve{scratch: scratch, nodeRoom: maxFreeBytes + gas*nodeBytesPerGas, codeRoom: maxFreeBytes + gas*codeBytesPerGas}
}

type sieveKey struct{}

// sift returns what is left of an answer. Only that counts towards the body's limit.
func (s *sieve) sift(ctx context.Context, body *boundedBody) (io.ReadCloser, error) {
	defer body.Close()
	var rest bytes.Buffer
	lenient := []jsontext.Options{jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true)}
	s.in, s.out, s.body = jsontext.NewDecoder(body, lenient...), jsontext.NewEncoder(&rest, lenient...), body
	err := s.copyObject(func(name string) error {
		if name != "result" {
			return s.copyValue()
		}
		return s.copyObject(func(name string) error {
			switch name {
			case record.WitnessNodes[0]:
				return s.takeAll(ctx, &s.parts.Nodes, &s.nodeRoom)
			case record.WitnessCodes[0]:
				return s.takeAll(ctx, &s.parts.Codes, &s.codeRoom)
			}
			return s.copyValue()
		})
	})
	_, _ = body.Read(make([]byte, 64)) // at its end, the connection can be used again
	return io.NopCloser(&rest), err
}

// copyObject copies an object's names, and leaves each value to member. It copies
// any other value whole.
func (s *sieve) copyObject(member func(foldedName string) error) error {
	if s.in.PeekKind() != '{' {
		return s.copyValue()
	}
	for {
		token, err := s.in.ReadToken()
		if err == nil {
			err = s.out.WriteToken(token)
		}
		if err == nil && token.Kind() == '"' {
			err = member(record.Fold(token.String()))
		} else if token.Kind() == '}' {
			return err
		}
		if err != nil {
			return err
		}
	}
}

func (s *sieve) copyValue() error {
	value, err := s.in.ReadValue()
	if err != nil {
		return err
	}
	return s.out.WriteValue(value)
}

// takeAll takes the hex strings of a list or a map, and leaves null in its place.
func (s *sieve) takeAll(ctx context.Context, parts *[][]byte, room *uint64) error {
	kind := s.in.PeekKind()
	if kind != '[' && kind != '{' {
		return s.copyValue()
	}
	_, _ = s.in.ReadToken() // it was peeked at
	for next := s.in.PeekKind(); next != ']' && next != '}'; next = s.in.PeekKind() {
		start := s.in.InputOffset()
		if kind == '{' {
			if err := s.in.SkipValue(); err != nil {
				return err
			}
		}
		value, err := s.in.ReadValue()
		if err != nil {
			return err
		}
		if s.err = s.take(value, parts, room); s.err != nil {
			return s.err
		}
		end := s.in.InputOffset()
		if s.body.left += end - start; start/stall.Step != end/stall.Step {
			stall.Progress(ctx)
		}
	}
	_, err := s.in.ReadToken()
	return cmp.Or(err, s.out.WriteToken(jsontext.Null))
}

func (s *sieve) take(value jsontext.Value, parts *[][]byte, room *uint64) error {
	part, err := record.JSON(value).Bytes()
	if err != nil {
		return fmt.Errorf("the witness's state or codes: %w", err)
	}
	cost := uint64(len(part) + partOverhead)
	if cost > *room {
		return fmt.Errorf("%w: it has more than its block's gas can read", proof.ErrTooLarge)
	}
	*parts, *room, s.bytes = append(*parts, part), *room-cost, s.bytes+len(part)
	switch {
	case s.spool != nil && s.bytes > stall.Step:
	case s.spool == nil && s.bytes > spool.InMemory && s.scratch != nil:
		file, err := s.scratch()
		if err != nil {
			return err
		}
		s.spool = spool.New(file)
	default:
		return nil
	}
	return s.spill()
}

func (s *sieve) spill() error {
	err := s.spool.Add(&s.parts)
	s.parts, s.bytes = proof.Witness{}, 0
	return err
}

// witness returns the parts that were taken, with some headers.
func (s *sieve) witness(headers []*types.Header) (spool.Witness, error) {
	if s.parts.Headers = headers; s.spool == nil {
		return new(s.parts), nil
	}
	return s.spool, s.spill()
}
