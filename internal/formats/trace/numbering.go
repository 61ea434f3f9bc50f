package trace

import (
	"fmt"
	"hash/fnv"
	"path/filepath"
	"regexp"
	"strconv"
	"time"

	input "github.com/shallownode/shallownode/internal/formats/fileset"
)

// numbering finds block numbers for access lists and prestates, which do not
// hold theirs.
type numbering struct {
	unnamed string // the first file whose name had no number
	next    uint64 // for the blocks of such files
	claims  map[claim]claimant
}

// claim is a block, as one kind of record describes it.
type claim struct {
	block uint64
	kind  string
}

type claimant struct {
	file string
	keys uint64 // a hash
}

func newNumbering() *numbering { return &numbering{next: 1, claims: make(map[claim]claimant)} }

// forFile returns a function that numbers the file's blocks, one a call: as
// stated, or else counting on from the number in the file's name.
func (n *numbering) forFile(name string) func(stated input.Value) (uint64, error) {
	inName, named := numberInName(name)
	next := &inName
	return func(stated input.Value) (uint64, error) {
		if !stated.Empty() {
			return stated.Number()
		}
		if !named {
			if next = &n.next; n.unnamed == "" {
				n.unnamed = name
			}
		}
		*next++
		return *next - 1, nil
	}
}

// claim refuses a second, different record for one block. Names that were
// misread as block numbers would otherwise merge blocks without a word.
func (n *numbering) claim(c claim, file string, uses []Access) error {
	keys := fnv.New64a()
	for _, access := range distinct(uses) {
		keys.Write(access.Address[:])
		keys.Write(access.Slot[:])
	}
	if earlier, taken := n.claims[c]; taken && earlier.keys != keys.Sum64() {
		return fmt.Errorf("%s has a different %s for block %d: name each file after its first block", earlier.file, c.kind, c.block)
	}
	n.claims[c] = claimant{file, keys.Sum64()}
	return nil
}

var (
	nameWord   = regexp.MustCompile(`[[:alnum:]]+`)
	numberWord = regexp.MustCompile(`^(?i)(?:0x([[:xdigit:]]{1,8})|([a-z]*)(\d{1,12}))$`)
	notBlocks  = regexp.MustCompile(`^(?i)(eip|erc|v|utf|era)$`)
)

// numberInName returns the longest number in a file's name, the first of
// equals that is not a date, or else the number that is its folder's name.
func numberInName(path string) (number uint64, found bool) {
	best := 0
	for _, word := range nameWord.FindAllString(filepath.Base(path), -1) {
		match := numberWord.FindStringSubmatch(word)
		if match == nil || notBlocks.MatchString(match[2]) {
			continue
		}
		n, err := strconv.ParseUint(match[3], 10, 64)
		if err != nil {
			n, _ = strconv.ParseUint(match[1], 16, 64) // the pattern admits nothing else
		}
		rank := 2 * len(strconv.FormatUint(n, 10))
		if _, err := time.Parse("20060102", word); err == nil {
			rank--
		}
		if rank > best {
			number, best = n, rank
		}
	}
	if best > 0 {
		return number, true
	}
	number, err := strconv.ParseUint(filepath.Base(filepath.Dir(path)), 10, 64)
	return number, err == nil
}
