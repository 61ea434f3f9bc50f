package record

import (
	"regexp"
	"slices"
	"strconv"
	"strings"
)

var (
	// spreadsheetNumber matches a whole number with a fraction of zeros, or
	// with its digits in groups of three.
	spreadsheetNumber = regexp.MustCompile(`^(\d+|\d{1,3}(?:[,.'’_ \x{a0}\x{202f}]\d{3})+)(?:[.,]00?)?$`)
	// ambiguousNumber could be either.
	ambiguousNumber = regexp.MustCompile(`^\d{1,3}\.000$`)

	// longFraction matches what printf's %f makes of a whole number.
	longFraction     = regexp.MustCompile(`^(\d+)\.0{4,}$|^(\d{4,})\.000$`)
	scientificNumber = regexp.MustCompile(`^(\d+)(?:[.,](\d*))?([eE]\+?)(\d{1,3})$`)
)

// maxExact is the largest number up to which a float holds every whole one.
const maxExact = 1 << 53

// Number reads a whole number: in prefixed hex, or in decimal as programs and
// spreadsheets write it.
func (v Value) Number() (uint64, error) {
	digits, isHex := cutHexPrefix(v.Text())
	if isHex {
		if number, err := strconv.ParseUint(string(digits), 16, 64); err == nil {
			return number, nil
		}
	} else if number, ok := parseDecimal(digits); ok {
		return number, nil
	} else if match := scientificNumber.FindSubmatch(digits); match != nil {
		return v.scientific(string(match[1]), string(match[2]), string(match[3]), string(match[4]))
	}
	return 0, v.isNot("a whole number")
}

func parseDecimal(text []byte) (number uint64, ok bool) {
	const surelyFits = 19 // digits
	ok = len(text) > 0 && len(text) <= surelyFits
	for _, c := range text {
		number, ok = 10*number+uint64(c-'0'), ok && isDigit(c)
	}
	if ok {
		return number, true
	}
	if match := longFraction.FindSubmatch(text); match != nil {
		text = slices.Concat(match[1], match[2])
	}
	match := spreadsheetNumber.FindSubmatch(text)
	if match == nil || ambiguousNumber.Match(text) {
		return 0, false
	}
	number, err := strconv.ParseUint(strings.Map(keepDigit, string(match[1])), 10, 64)
	return number, err == nil
}

func keepDigit(r rune) rune {
	if r < '0' || r > '9' {
		return -1
	}
	return r
}

// scientific reads a number with an exponent. R, Go, Java and jq write as many
// digits as the number needs, so their 2e+07 is exact. A spreadsheet and printf
// write a fixed count, so their 2.00E+07 may stand for any of 100,000 blocks.
func (v Value) scientific(whole, fraction, mark, power string) (uint64, error) {
	exponent, _ := strconv.Atoi(power) // the pattern admits nothing else
	if fixed := mark == "E+" && fraction != "" || len(fraction) >= 2 && strings.HasSuffix(fraction, "0"); fixed && len(fraction) < exponent {
		return 0, v.Errorf("%q was probably rounded: save the column with all its digits", v.Text())
	}
	if fraction = strings.TrimRight(fraction, "0"); len(fraction) <= exponent {
		number, err := strconv.ParseUint(whole+fraction+strings.Repeat("0", exponent-len(fraction)), 10, 64)
		if err == nil && number <= maxExact {
			return number, nil
		}
	}
	return 0, v.isNot("a whole number")
}
