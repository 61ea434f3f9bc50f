package trace

import (
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/shallownode/shallownode/internal/formats/record"
)

// name is what the name of a file or folder says of its block.
type name struct {
	number    uint64
	hasNumber bool
	isDate    bool   // the number also reads as one, such as 20250701
	isRange   bool   // there is a second number that is surely a block's
	isPlain   bool   // the number is all of the name, or follows "block" or a network
	hash      tag    // of a block or a transaction
	key       string // what files of one block would have in common
}

// isSure reports whether the number is too large to count files or transactions.
func (n name) isSure() bool { return n.hasNumber && record.IsSurelyBlock(n.number) }

var (
	nameWord   = regexp.MustCompile(`[[:alnum:]]+`)
	numberWord = regexp.MustCompile(`^(?i)(?:0x([[:xdigit:]]{1,8})|([a-z]*)(\d{1,12}))$`)
	notBlocks  = regexp.MustCompile(`^(?i)(eip|erc|v|utf|era)$`)
	plainName  = regexp.MustCompile(`^(?i)((block|blk|mainnet|sepolia|hoodi)([-_]?number)?[-_= ]?)*(\d+|0x[[:xdigit:]]+)([-_](0x)?[[:xdigit:]]{6,})?$`)
)

// parseName takes the longest number in the last element of a path: the first of
// equals that is not a date, and a Unix time only if there is no other.
func parseName(path string) (n name) {
	base, best := filepath.Base(path), 0
	var sure int
	for _, word := range nameWord.FindAllString(base, -1) {
		if hash := tagOf(record.Cell([]byte(word))); hash != 0 {
			n.hash = hash
		}
		if strings.ContainsAny(word, "0123456789") {
			n.key += strings.TrimLeft(word, "abcdefghijklmnopqrstuvwxyz") + " "
		}
		match := numberWord.FindStringSubmatch(word)
		if match == nil || notBlocks.MatchString(match[2]) {
			continue
		}
		number, err := strconv.ParseUint(match[3], 10, 64)
		if err != nil {
			number, _ = strconv.ParseUint(match[1], 16, 64) // the pattern admits nothing else
		}
		_, err = time.Parse("20060102", word)
		isDate, rank := err == nil, 2*len(strconv.FormatUint(number, 10))
		switch {
		case number >= record.BeyondBlocks:
			rank = 1
		case isDate:
			rank--
		case record.IsSurelyBlock(number):
			sure++
		}
		if rank > best {
			n.number, n.hasNumber, n.isDate, best = number, true, isDate, rank
		}
	}
	if n.key == "" {
		n.key, _, _ = strings.Cut(base, ".")
	}
	n.isRange, n.isPlain = sure > 1, plainName.MatchString(base)
	return n
}
