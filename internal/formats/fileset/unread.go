package fileset

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"path/filepath"
	"regexp"
	"slices"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/rlp"

	"github.com/shallownode/shallownode/internal/formats/record"
	"github.com/shallownode/shallownode/internal/formats/schema"
	"github.com/shallownode/shallownode/internal/formats/table"
)

// unreadError says why a sound file is not read. Any other error from sniffing
// means a damaged one.
type unreadError struct {
	reason string
	like   likeness
	// isKnownTable is set for a table that is known to hold nothing that is read.
	isKnownTable bool
}

func (e unreadError) Error() string { return e.reason }

// likeness is what an unread file seems to hold. One that is like nothing is
// passed over. To pass over the others would change the figures without a word,
// or turn a validation into a trace, so they are refused: see Set.wouldMiss.
type likeness int

const (
	likeNothing likeness = iota
	likeAccesses
	likeWitnessByName
	likeWitness
)

var (
	errUnknown     = unreadError{reason: "not a known format"}
	errEmpty       = unreadError{reason: "the file is empty"}
	errUnknownJSON = unreadError{reason: "JSON, but not blocks, witnesses, access lists, a tracer's output or a known table"}
	errBareRows    = unreadError{reason: "rows with addresses, but not as CSV with a header, Parquet or JSON objects: save them as one of those", like: likeAccesses}
	errHeadless    = unreadError{reason: "the table has no header: add one, or give its columns by number, as in --columns block=1,from=2,to=3", like: likeAccesses}
	errEncrypted   = unreadError{reason: table.ErrEncrypted.Error(), like: likeAccesses}
	errSSZ         = unreadError{reason: "SSZ, which is not read: give access lists as RLP or JSON"}
	errRethInput   = unreadError{reason: "reth's StatelessInput, the snake-case JSON that zkEVM benchmarks used in 2025, which is not read: give execution-specs' stateless input", like: likeWitness}
)

// rethInput are the members in which the benchmarks' files have it.
var rethInput = record.Field{"blockandwitness", "statelessinput"}

// unreadFormats are known by their first bytes.
var unreadFormats = []struct {
	magic, name string
	isTable     bool // with the names of its columns near its start
}{
	{"PK\x03\x04", "a zip archive or a workbook", false},
	{"\xfd7zXZ", "an xz archive", false},
	{"BZh9", "a bzip2 archive", false},
	{"7z\xbc\xaf", "a 7z archive", false},
	{"\x04\x22\x4d\x18", "an LZ4 archive", false},
	{"\xff\x06\x00\x00sNaPpY", "a snappy stream", false},
	{"ARROW1", "an Arrow or Feather table", true},
	{"Obj\x01", "an Avro table", true},
	{"ORC\x0a", "an ORC table", true},
	{"SQLite format 3", "an SQLite database", true},
}

// knownUnread names a format that is not read, given a file's start, or returns nil.
func knownUnread(head []byte) error {
	switch {
	case bytes.HasPrefix(head, []byte("PARE")) && slices.ContainsFunc(head, isControl):
		return errEncrypted
	case isSSZList(head):
		return errSSZ
	}
	for _, format := range unreadFormats {
		has := func(word string) bool { return bytes.Contains(bytes.ToLower(head), []byte(word)) }
		switch {
		case !bytes.HasPrefix(head, []byte(format.magic)):
		case !format.isTable:
			return unreadError{reason: format.name + ", which is not read: unpack it, or save it as CSV"}
		case has("block") && (has("address") || has("account")):
			return unreadError{reason: format.name + ", which is not read: save it as Parquet or CSV", like: likeAccesses}
		default:
			return unreadError{reason: format.name + ", which is not read"}
		}
	}
	return nil
}

func isControl(c byte) bool { return c < '\t' }

// isSSZList knows the first drafts of access lists, alone or in a container:
//
//	[offset of the list] | offsets of the accounts | address | offsets of its parts | …
func isSSZList(b []byte) bool {
	const offsetBytes, mostParts = 4, 8
	offsetAt := func(b []byte, at int) int {
		if at+offsetBytes > len(b) {
			return 0
		}
		return int(binary.LittleEndian.Uint32(b[at:]))
	}
	isList := func(b []byte) bool {
		first := offsetAt(b, 0)
		parts := offsetAt(b, first+common.AddressLength) - common.AddressLength
		return first > 0 && first%offsetBytes == 0 && parts > 0 && parts%offsetBytes == 0 && parts <= mostParts*offsetBytes
	}
	return isList(b) || offsetAt(b, 0) == offsetBytes && isList(b[offsetBytes:])
}

// unreadTable says why a table is not read, given its first row.
func unreadTable(layout *schema.Layout, first []record.Value) unreadError {
	switch {
	case layout.Table != nil:
		return unreadError{reason: "a table of " + layout.Table.Name + ", which is not read", isKnownTable: true}
	case layout.ResemblesAccesses(first):
		return unreadError{reason: layout.Unmapped(), like: likeAccesses}
	}
	return unreadError{reason: layout.Unmapped()}
}

var (
	sszName        = regexp.MustCompile(`(?i)\.ssz`)
	witnessName    = regexp.MustCompile(`(?i)witness`)
	statisticsName = regexp.MustCompile(`(?i)\.(csv|tsv|log)$`)
	// proseName matches the files that are about data, and hold none.
	proseName = regexp.MustCompile(`(?i)\.(md|rst|html?|pdf|png|jpe?g|svg|ipynb|py|sh|go|rs|js|ts|toml|ya?ml|sha256|sig|asc)$`)
	// bareRow matches a number beside an address, in a JSON array or between spaces.
	bareRow = regexp.MustCompile(`(?m)\[\s*"?\d+"?\s*,[^][]*"0x[[:xdigit:]]{40}"|(^ *\d+ [ \w]*\b0x[[:xdigit:]]{40}\b[ \w]*\n){2}`)
)

// judgeUnknown has a last look at a file that no reader knows, by its name and
// the start of its content.
func judgeUnknown(unknown unreadError, path string, head []byte) unreadError {
	switch name := filepath.Base(path); {
	case proseName.MatchString(name):
		unknown.like = likeNothing
	case unknown.like == likeWitness:
	case hasBranchNode(head), slices.ContainsFunc(hexRuns(head), hasBranchNode):
		return unreadError{reason: "it has trie nodes, but is no witness in a known form: give debug_executionWitness's JSON, go-ethereum's RLP or a stateless input", like: likeWitness}
	case witnessName.MatchString(name) && !statisticsName.MatchString(name) && unknown.like == likeNothing:
		return unreadError{reason: "it is named like a witness, but: " + unknown.reason, like: likeWitnessByName}
	case sszName.MatchString(name) && unknown == errUnknown:
		return errSSZ
	case unknown.like == likeNothing && bareRow.Match(head):
		return errBareRows
	}
	return unknown
}

// hexRuns decodes the stretches of hex in a text that could hold a branch node.
func hexRuns(text []byte) (runs [][]byte) {
	const shortestBranch = 2 * 83
	for digits := range bytes.FieldsFuncSeq(text, func(r rune) bool { return (r < '0' || r > '9') && (r|0x20 < 'a' || r|0x20 > 'f') }) {
		if len(digits) >= shortestBranch {
			run, _ := hex.AppendDecode(nil, digits) // an odd digit at the end does no harm
			runs = append(runs, run)
		}
	}
	return runs
}

// hasBranchNode reports whether the RLP of a trie's branch stands anywhere in
// the bytes. Every encoding of a witness has those as they are.
func hasBranchNode(b []byte) bool {
	const branchItems, longList = 17, 0xf8
	for i, c := range b {
		if c != longList && c != longList+1 {
			continue
		}
		items, _, err := rlp.SplitList(b[i:])
		count := 0
		for ; err == nil && len(items) > 0; count++ {
			var child []byte
			if child, items, err = rlp.SplitString(items); len(child) != 0 && len(child) != common.HashLength {
				count = branchItems + 1
			}
		}
		if err == nil && count == branchItems {
			return true
		}
	}
	return false
}
