package rpcapi

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"math/big"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/ethereum/go-ethereum/common/math"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/signer/core/apitypes"
)

const (
	// maxTypedDepth is how deep structs and arrays may be nested.
	maxTypedDepth = 256
	// maxNumberLength bounds the text of an integer, since parsing takes quadratic time.
	maxNumberLength = 256

	domainType = "EIP712Domain"
)

// domainMembers are those that EIP-712 defines for a domain, in its order.
var domainMembers = []apitypes.Type{
	{Name: "name", Type: "string"}, {Name: "version", Type: "string"}, {Name: "chainId", Type: "uint256"},
	{Name: "verifyingContract", Type: "address"}, {Name: "salt", Type: "bytes32"},
}

// typedData is a message of EIP-712. go-ethereum's type for it takes an empty member
// of the domain for an absent one, and refuses members that the types leave out, so
// only single values are left to its encoder.
type typedData struct {
	Types       apitypes.Types
	PrimaryType string
	// These have the shapes that Types gives them. Their numbers are [json.Number], since
	// a float64 would have the node sign another amount than it was shown.
	Domain, Message apitypes.TypedDataMessage
}

// UnmarshalJSON takes an object, or a string that holds one.
func (d *typedData) UnmarshalJSON(text []byte) error {
	var quoted string
	if json.Unmarshal(text, &quoted) == nil {
		text = []byte(quoted)
	}
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.UseNumber()
	type plain typedData
	if err := decoder.Decode((*plain)(d)); err != nil {
		return err
	}
	if d.Types == nil {
		return errors.New(`the typed data have no "types"`)
	}
	d.completeDomain()
	return d.checkTypes()
}

// completeDomain gives a domain without a type the members that it has. One with
// a type may spell them in another case, such as chainID, as go-ethereum allows.
func (d *typedData) completeDomain() {
	if d.Types[domainType] == nil {
		d.Types[domainType] = slices.DeleteFunc(slices.Clone(domainMembers), func(member apitypes.Type) bool { return d.Domain[member.Name] == nil })
		return
	}
	for _, key := range slices.Sorted(maps.Keys(d.Domain)) {
		for _, member := range domainMembers {
			if d.Domain[member.Name] == nil && strings.EqualFold(key, member.Name) {
				d.Domain[member.Name] = d.Domain[key]
			}
		}
	}
}

var (
	// memberType matches a type's name, and any dimensions of an array.
	memberType = regexp.MustCompile(`^([^\[\]]+)(?:\[\d*\])*$`)
	sizedType  = regexp.MustCompile(`^(u?int|bytes)([1-9]\d{0,2})?$`)
)

// isBasic reports whether a type is neither a struct nor an array. EIP-712 has no
// int and uint without a width, but go-ethereum signs them.
func isBasic(kind string) bool {
	parts := sizedType.FindStringSubmatch(kind)
	if parts == nil {
		return kind == "address" || kind == "bool" || kind == "string"
	}
	size, _ := strconv.Atoi(parts[2]) // 0 if there is none
	if parts[1] == "bytes" {
		return size <= 32
	}
	return size <= 256 && size%8 == 0
}

func (d *typedData) checkTypes() error {
	for _, name := range slices.Sorted(maps.Keys(d.Types)) {
		if name == "" || isBasic(name) || strings.ContainsAny(name, "[]") {
			return fmt.Errorf("a struct cannot be named %.40q", name)
		}
		for _, member := range d.Types[name] {
			if parts := memberType.FindStringSubmatch(member.Type); parts == nil || d.Types[parts[1]] == nil && !isBasic(parts[1]) {
				return fmt.Errorf("%.40s.%.40s has the unknown type %.40q", name, member.Name, member.Type)
			}
		}
	}
	if d.Types[d.PrimaryType] == nil {
		return fmt.Errorf("the primaryType %.40q is not among the types", d.PrimaryType)
	}
	return nil
}

// hash returns what is signed. A struct that lists a member twice doubles the work at
// each level, so it is the meter's time that bounds the work, not the message's size.
func (d *typedData) hash(m *meter) ([]byte, error) {
	e := &typedEncoder{meter: m, types: d.Types, typeHashes: make(map[string][]byte)}
	domain, err := e.encode("domain", domainType, d.Domain)
	var message []byte
	if err == nil && d.PrimaryType != domainType {
		message, err = e.encode("message", d.PrimaryType, d.Message)
	}
	if err != nil {
		return nil, cmp.Or(m.err, invalidParams("%.200s: %v", strings.Join(e.path, "."), err))
	}
	return crypto.Keccak256([]byte{0x19, 0x01}, domain, message), nil
}

// A typedEncoder turns values into the words that stand for them.
type typedEncoder struct {
	meter      *meter
	types      apitypes.Types
	typeHashes map[string][]byte
	path       []string // to the value under way, or to the one that failed
}

func (e *typedEncoder) encode(name, kind string, value any) (word []byte, err error) {
	e.path = append(e.path, name[:min(len(name), 40)])
	switch {
	case e.meter.take(0) != nil:
		err = e.meter.err
	case len(e.path) > maxTypedDepth:
		err = fmt.Errorf("values are nested more than %d deep", maxTypedDepth)
	case value == nil:
		err = fmt.Errorf("a value of type %.40s is missing", kind)
	case strings.HasSuffix(kind, "]"):
		word, err = e.encodeArray(kind, value)
	case e.types[kind] != nil:
		word, err = e.encodeStruct(kind, value)
	default:
		word, err = encodeBasic(kind, value)
	}
	if err == nil {
		e.path = e.path[:len(e.path)-1]
	}
	return word, err
}

func (e *typedEncoder) encodeArray(kind string, value any) ([]byte, error) {
	items, isArray := value.([]any)
	if !isArray {
		return nil, notOfType(kind, value)
	}
	bracket := strings.LastIndexByte(kind, '[')
	if length := kind[bracket+1 : len(kind)-1]; length != "" {
		if want, err := strconv.Atoi(length); err != nil || want != len(items) {
			return nil, fmt.Errorf("an array of length %d is not of type %.40s", len(items), kind)
		}
	}
	hasher := crypto.NewKeccakState()
	for i, item := range items {
		word, err := e.encode(strconv.Itoa(i), kind[:bracket], item)
		if err != nil {
			return nil, err
		}
		hasher.Write(word)
	}
	return hasher.Sum(nil), nil
}

func (e *typedEncoder) encodeStruct(kind string, value any) ([]byte, error) {
	values, isObject := value.(apitypes.TypedDataMessage)
	if !isObject {
		return nil, notOfType(kind, value)
	}
	if e.typeHashes[kind] == nil {
		e.typeHashes[kind] = hashType(e.types, kind)
	}
	hasher := crypto.NewKeccakState()
	hasher.Write(e.typeHashes[kind])
	for _, member := range e.types[kind] {
		word, err := e.encode(member.Name, member.Type, values[member.Name])
		if err != nil {
			return nil, err
		}
		hasher.Write(word)
	}
	return hasher.Sum(nil), nil
}

// hashType hashes the declaration of a struct, and after it, by name, those of the
// structs that it reaches. go-ethereum takes cubic time to find them.
func hashType(types apitypes.Types, kind string) []byte {
	reached, seen := []string{kind}, map[string]bool{kind: true}
	for i := 0; i < len(reached); i++ {
		for _, member := range types[reached[i]] {
			if name, _, _ := strings.Cut(member.Type, "["); types[name] != nil && !seen[name] {
				reached, seen[name] = append(reached, name), true
			}
		}
	}
	slices.Sort(reached[1:])
	hasher := crypto.NewKeccakState()
	for _, name := range reached {
		members := make([]string, len(types[name]))
		for i, member := range types[name] {
			members[i] = member.Type + " " + member.Name
		}
		fmt.Fprintf(hasher, "%s(%s)", name, strings.Join(members, ","))
	}
	return hasher.Sum(nil)
}

func encodeBasic(kind string, given any) ([]byte, error) {
	value := given
	if strings.Contains(kind, "int") {
		n, valid := parseInteger(given)
		if !valid || !fitsSign(kind, n) {
			return nil, notOfType(kind, given)
		}
		value = n
	} else if number, isNumber := given.(json.Number); isNumber && kind == "string" {
		value = number.String()
	} else if text, _ := given.(string); strings.HasPrefix(kind, "bytes") && len(text)%2 == 1 && strings.HasPrefix(text, "0x") {
		value = "0x0" + text[2:]
	}
	word, err := new(apitypes.TypedData).EncodePrimitiveValue(kind, value, 0)
	if err != nil {
		return nil, notOfType(kind, given)
	}
	return word, nil
}

// fitsSign reports whether n leaves a signed type a bit for its sign, which go-ethereum
// does not check.
func fitsSign(kind string, n *big.Int) bool {
	width, signed := strings.CutPrefix(kind, "int")
	bits, _ := strconv.Atoi(cmp.Or(width, "256")) // the types have been checked
	if n.Sign() < 0 {
		n = new(big.Int).Not(n)
	}
	return !signed || n.BitLen() < bits
}

// parseInteger reads a decimal or hexadecimal string, or a whole number in any of JSON's
// forms: JavaScript writes large ones as 1e+21.
func parseInteger(value any) (*big.Int, bool) {
	switch value := value.(type) {
	case string:
		if len(value) <= maxNumberLength {
			return math.ParseBig256(value)
		}
	case json.Number:
		_, exponent, _ := strings.Cut(strings.ToLower(value.String()), "e")
		if len(value) <= maxNumberLength && len(exponent) <= len("+100") {
			if exact, valid := new(big.Rat).SetString(value.String()); valid {
				return exact.Num(), exact.IsInt()
			}
		}
	}
	return nil, false
}

func notOfType(kind string, value any) error {
	text, _ := json.Marshal(value) // it has just been decoded
	return fmt.Errorf("%.80s is not of type %.40s", text, kind)
}
