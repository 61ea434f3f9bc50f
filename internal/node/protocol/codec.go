package protocol

import (
	"errors"
	"fmt"

	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/rlp"
)

// Fault is an error that an honest peer does not cause.
type Fault struct{ error }

func (f *Fault) Unwrap() error { return f.error }

// Faultf returns a *Fault, formatted as by fmt.Errorf.
func Faultf(format string, args ...any) error { return &Fault{fmt.Errorf(format, args...)} }

// IsFault reports whether err is or wraps a *Fault.
func IsFault(err error) bool {
	_, ok := errors.AsType[*Fault](err)
	return ok
}

func decode[T any](data []byte) (value T, err error) {
	if err := rlp.DecodeBytes(data, &value); err != nil {
		return value, Faultf("malformed message: %w", err)
	}
	return value, nil
}

// decodeList counts a list's items before it makes room for them.
func decodeList[T any](data []byte, limit int) ([]T, error) {
	content, _, err := rlp.SplitList(data)
	if err != nil {
		return nil, Faultf("malformed message: %w", err)
	}
	if count, _ := rlp.CountValues(content); count > limit {
		return nil, Faultf("a list of %d items: the limit is %d", count, limit)
	}
	return decode[[]T](data)
}

// longestList returns the most items in any list among a message's fields.
func longestList(message []byte) (longest int) {
	fields, _, err := rlp.SplitList(message)
	for err == nil && len(fields) > 0 {
		var kind rlp.Kind
		var content []byte
		if kind, content, fields, err = rlp.Split(fields); kind == rlp.List {
			count, _ := rlp.CountValues(content)
			longest = max(longest, count)
		}
	}
	return longest
}

// encode is for this package's messages, all of which can be encoded.
func encode[T any](value T) []byte {
	data, err := rlp.EncodeToBytes(value)
	if err != nil {
		panic(err)
	}
	return data
}

// encodeIfAny returns no data for nil, which is how a reply says "I do not have it".
func encodeIfAny[T any](value *T) []byte {
	if value == nil {
		return nil
	}
	return encode(value)
}

// checkHeaders refuses headers whose numbers are of absurd length.
func checkHeaders(headers ...*types.Header) error {
	for _, header := range headers {
		if err := header.SanityCheck(); err != nil {
			return Faultf("malformed header: %w", err)
		}
	}
	return nil
}
