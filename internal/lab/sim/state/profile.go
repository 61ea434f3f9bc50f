package state

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math/big"
	"slices"
	"strings"

	"github.com/ethereum/go-ethereum/common"

	"github.com/shallownode/shallownode/internal/formats/stream"
	"github.com/shallownode/shallownode/internal/formats/trace"
	"github.com/shallownode/shallownode/internal/lab/sim/evict"
)

// Profile lists each contract's slots, the most used first.
type Profile map[common.Address][]common.Hash

// hotSlots is a Profile in the numbers of an accessLog.
type hotSlots map[evict.Key][]evict.Key

// number adds the slots that the log never accesses to its keys: they are
// prefetched all the same, and take up room.
func (p Profile) number(log *accessLog) hotSlots {
	hot := make(hotSlots)
	for address, slots := range p {
		contract, accessed := log.numbers.find(trace.Key{Address: address})
		if !accessed {
			continue
		}
		for _, slot := range slots {
			hot[contract] = append(hot[contract], log.number(trace.Key{Address: address, Slot: slot, IsSlot: true}))
		}
	}
	return hot
}

// uses counts the accesses of each key in the first blocks.
func (l *accessLog) uses(blocks int) []int {
	uses := make([]int, l.keys())
	for _, k := range l.span(0, blocks) {
		uses[k]++
	}
	return uses
}

// hotSlots ranks the slots that were used. Of equals, the one that was used
// first comes first.
func (l *accessLog) hotSlots(uses []int) hotSlots {
	hot := make(hotSlots)
	for k, contract := range l.owner {
		if slot := evict.Key(k); uses[slot] > 0 && slot != contract {
			hot[contract] = append(hot[contract], slot)
		}
	}
	for _, slots := range hot {
		slices.SortStableFunc(slots, func(a, b evict.Key) int { return cmp.Compare(uses[b], uses[a]) })
	}
	return hot
}

func readProfile(path string) (Profile, error) {
	text, err := stream.ReadFile(path)
	if err != nil {
		return nil, err
	}
	profile, line, err := parseProfile(text)
	if err != nil {
		return nil, fmt.Errorf("%s:%d: %w", path, line, err)
	}
	return profile, nil
}

// parseProfile reads token by token, to know the line of a fault and to notice
// an address that is listed twice.
func parseProfile(text []byte) (_ Profile, line int, _ error) {
	tokens := json.NewDecoder(bytes.NewReader(text))
	tokens.UseNumber()
	profile, err := decodeProfile(tokens)
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		err = errors.New("the profile is cut short")
	}
	return profile, 1 + bytes.Count(text[:tokens.InputOffset()], []byte("\n")), err
}

var errNotProfile = errors.New(`a profile is one JSON object that gives each address a list of slots: {"0xdac1…": ["0x0", "0x3"]}`)

func decodeProfile(tokens *json.Decoder) (Profile, error) {
	expect := func(delimiter json.Delim) error {
		if token, err := tokens.Token(); token != delimiter {
			return cmp.Or(err, errNotProfile)
		}
		return nil
	}
	if expect('{') != nil {
		return nil, errNotProfile
	}
	profile := make(Profile)
	for tokens.More() {
		token, err := tokens.Token()
		if err != nil {
			return nil, err
		}
		name, _ := token.(string)
		if name = strings.TrimSpace(name); !common.IsHexAddress(name) {
			return nil, fmt.Errorf("%.80q is not an address", name)
		}
		address := common.HexToAddress(name)
		if profile[address] != nil {
			return nil, fmt.Errorf("%s is listed twice", name)
		}
		if err := expect('['); err != nil {
			return nil, err
		}
		profile[address] = []common.Hash{}
		for tokens.More() {
			slot, err := decodeSlot(tokens)
			if err != nil {
				return nil, err
			}
			profile[address] = append(profile[address], slot)
		}
		if err := expect(']'); err != nil {
			return nil, err
		}
	}
	if err := expect('}'); err != nil {
		return nil, err
	}
	if _, err := tokens.Token(); !errors.Is(err, io.EOF) {
		return nil, errNotProfile
	}
	return profile, nil
}

// decodeSlot reads hexadecimal after 0x or as 64 digits, and otherwise decimal.
func decodeSlot(tokens *json.Decoder) (common.Hash, error) {
	token, err := tokens.Token()
	if err != nil {
		return common.Hash{}, err
	}
	text := strings.ToLower(strings.TrimSpace(fmt.Sprint(token)))
	digits, isHex := strings.CutPrefix(text, "0x")
	base := 10
	if _, isString := token.(string); isHex || isString && len(digits) == 2*common.HashLength {
		base = 16
	}
	const maxDigits = 78 // of 2^256, in decimal
	if len(digits) <= maxDigits {
		if slot, ok := new(big.Int).SetString(digits, base); ok && slot.Sign() >= 0 && slot.BitLen() <= 256 {
			return common.BigToHash(slot), nil
		}
	}
	return common.Hash{}, fmt.Errorf("%.80q is not a slot", text)
}
