package report

import (
	"fmt"
	"net/url"
	"regexp"
	"slices"
	"strings"
)

// Origin is what made a page, so that a reader can make it again.
type Origin struct {
	Command []string // the program and its arguments
	Version string
}

var (
	plainWord = regexp.MustCompile(`^[\pL\pN_@%+=:,./…-]+$`)
	urlInWord = regexp.MustCompile(`(?i)\b(https?|wss?)://`)
)

// commandLine returns the command as a shell would take it. Pages are passed
// around, so of a URL it keeps only the host: the rest often holds a key.
func (o Origin) commandLine() string {
	words := make([]string, len(o.Command))
	for i, word := range o.Command {
		if at := urlInWord.FindStringIndex(word); at != nil {
			word = word[:at[0]] + withoutSecrets(word[at[0]:])
		}
		if words[i] = word; !plainWord.MatchString(word) {
			words[i] = "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
		}
	}
	return strings.Join(words, " ")
}

func withoutSecrets(address string) string {
	u, err := url.Parse(address)
	if err != nil {
		return "…"
	}
	if host := u.Scheme + "://" + u.Host; strings.TrimSuffix(address, "/") != host {
		return host + "/…"
	}
	return address
}

// Paths describes a page's inputs: the paths that were given, and how many files were read.
func Paths(paths []string, files int) string {
	const shown = 5
	names := slices.Clone(paths[:min(len(paths), shown)])
	if i := slices.Index(names, "-"); i >= 0 {
		names[i] = "standard input"
	}
	if len(paths) > shown {
		names = append(names, "…")
	}
	return strings.Join(names, ", ") + " (" + CountOf(files, "file") + ")"
}

// BlockRange describes a page's blocks.
func BlockRange[N ~int | ~int64](count N, first, last uint64) string {
	return fmt.Sprintf("%s (%d to %d)", Count(count), first, last)
}
