package record

import (
	"encoding/binary"
	"io"
	"slices"

	"github.com/shallownode/shallownode/internal/formats/stream"
)

// This file tells the containers of package container from other records.

// The fields of containers.
var (
	StatelessInput = Field{"statelessinputbytes"}
	TestRLP        = Field{"rlp"}
	TestWitness    = Field{"executionwitness"}
	TestConfig     = Field{"config"}
	TestGenesis    = Field{"genesisrlp", "genesisblockheader"}
	Network        = Field{"network"}

	rpcMethod  = Field{"method"}
	testBlocks = Field{"blocks"}
	// testFields are the members of a test that its Wrapper keeps.
	testFields = slices.Concat(Network, TestConfig, TestGenesis)
)

// containerContent returns Unrelated for an object that is no container.
func (o *Object) containerContent() Content {
	switch {
	case o.Has(StatelessInput) && !o.Has(TestRLP):
		return StatelessInputs
	case o.Get(rpcMethod).startsWith(`"engine_newPayload`):
		return PayloadRequests
	case slices.ContainsFunc(o.Members, func(m Member) bool { return m.Value.IsObject() && m.Value.isWitnessedTest() }):
		return Tests
	}
	return Unrelated
}

// isWitnessedTest reports whether the value is a blockchain test in which a block
// has a witness. What has too many values to tell is none.
func (v Value) isWitnessedTest() bool {
	test, _ := v.Object()
	blocks, _ := test.Get(testBlocks).Elements()
	return slices.ContainsFunc(blocks, func(value Value) bool {
		block, _ := value.Object()
		return block.Has(StatelessInput) || block.Has(TestWitness)
	})
}

// IsPayload reports whether the object is an Engine API payload. That has enough of
// a JSON-RPC block's fields to count among Blocks.
func (o *Object) IsPayload() bool { return o.Has(Field{"feerecipient"}) && o.Has(Field{"prevrandao"}) }

// StatelessStart takes the start of a stateless input, of any layout so far, apart:
//
//	prefix of 2 bytes, or none | fixed part: offset of the request, … | request: offset of its payload, …
//
// The first offset of a container is the size of its fixed part, and a request's
// has never changed.
func StatelessStart(b []byte) (prefix []byte, fixedBytes int, ok bool) {
	const offsetBytes, requestFixedBytes, mostFixedBytes = 4, 44, 256
	for _, prefixBytes := range []int{0, 2} {
		if len(b) < prefixBytes+offsetBytes {
			break
		}
		body := b[prefixBytes:]
		fixed := binary.LittleEndian.Uint32(body)
		if fixed <= mostFixedBytes && int(fixed)+offsetBytes <= len(body) && binary.LittleEndian.Uint32(body[fixed:]) == requestFixedBytes {
			return b[:prefixBytes], int(fixed), true
		}
	}
	return nil, 0, false
}

// VisitSSZ visits all that r has as one record, of at most limit bytes. SSZ does not
// show where it ends.
func VisitSSZ(r io.Reader, limit int64, visit func(*Record) error) error {
	whole, err := io.ReadAll(io.LimitReader(r, limit+1))
	switch {
	case err != nil:
		return err
	case int64(len(whole)) > limit:
		return stream.TooLarge(limit)
	}
	return visit(&Record{SSZ: whole})
}
