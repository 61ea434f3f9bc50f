package main

import (
	"cmp"
	"encoding/json"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/urfave/cli/v2"

	"github.com/shallownode/shallownode/statecache"
)

func jsonFlag() cli.Flag {
	return &cli.BoolFlag{Name: "json", Usage: "print one JSON object, and nothing else, on standard output", DisableDefaultText: true}
}

func printJSON[T any](c *cli.Context, value T) error {
	out := json.NewEncoder(c.App.Writer)
	out.SetIndent("", "  ")
	return out.Encode(value)
}

const cacheCategory = "Cache"

// cacheFlags are the flags that cacheSettings reads.
func cacheFlags() []cli.Flag {
	defaults := statecache.DefaultSettings()
	return []cli.Flag{
		&cli.IntFlag{Name: "cache", Category: cacheCategory, Value: defaults.Capacity, Usage: "cache `N` accounts and slots; 0 is stateless"},
		&cli.StringFlag{Name: "policy", Category: cacheCategory, Value: string(defaults.Policy), Usage: "evict by `POLICY`: lru, fifo or recent"},
		&cli.StringFlag{Name: "code-cache", Category: cacheCategory, Value: fmt.Sprintf("%dMiB", defaults.CodeBytes>>20), Usage: "cache `SIZE` of code"},
		&cli.IntFlag{Name: "recent-blocks", Category: cacheCategory, Value: defaults.RecentBlocks, Usage: "under the recent policy, keep the accesses of `K` blocks"},
	}
}

func cacheSettings(c *cli.Context) (statecache.Settings, error) {
	codeBytes, err := sizeFlag(c, "code-cache")
	if err != nil {
		return statecache.Settings{}, err
	}
	settings := statecache.Settings{
		Policy:       statecache.Policy(c.String("policy")),
		Capacity:     c.Int("cache"),
		CodeBytes:    codeBytes,
		RecentBlocks: c.Int("recent-blocks"),
	}
	return settings, settings.Check()
}

// sizeFlag reads a number of bytes, with or without a unit.
func sizeFlag(c *cli.Context, name string) (int, error) { return parseSize(name, c.String(name)) }

// groupedSize is one size with commas between its digits, such as 16,777,216.
var groupedSize = regexp.MustCompile(`^\d{1,3}(,\d{3})+ ?[a-zA-Z]*$`)

// sizesFlag reads a list of sizes.
func sizesFlag(c *cli.Context, name string) (sizes []int, err error) {
	texts := c.StringSlice(name)
	if whole := strings.Join(texts, ","); groupedSize.MatchString(whole) {
		texts = []string{whole}
	}
	sizes = make([]int, len(texts))
	for i, text := range texts {
		if sizes[i], err = parseSize(name, text); err != nil {
			return nil, err
		}
	}
	return sizes, nil
}

func parseSize(name, text string) (int, error) {
	size, err := humanize.ParseBytes(text)
	if err != nil || size > math.MaxInt {
		return 0, fmt.Errorf("--%s: %q is not a size such as 65536, 500KB or 16MiB", name, text)
	}
	return int(size), nil
}

// bitRate has tc's units of bits, and the usual two ways to add "a second". Units of
// bytes are refused: 10Mb and 10MB are too easily taken for each other.
var bitRate = regexp.MustCompile(`^(?:0|([\d.]+ ?[kKmMgG]?)(?:[bB]it(?:/s)?|bps))$`)

// rateFlag reads bits a second.
func rateFlag(c *cli.Context, name string) (uint64, error) {
	if parts := bitRate.FindStringSubmatch(c.String(name)); parts != nil {
		if bits, err := humanize.ParseBytes(cmp.Or(parts[1], "0")); err == nil {
			return bits, nil
		}
	}
	return 0, fmt.Errorf("--%s: %q is not a rate in bits such as 500kbit or 10Mbit", name, c.String(name))
}

// durationFlag reads a duration, or as anvil does a bare number of seconds.
func durationFlag(c *cli.Context, name string) (time.Duration, error) {
	text := c.String(name)
	if _, err := strconv.ParseFloat(text, 64); err == nil {
		text += "s"
	}
	duration, err := time.ParseDuration(text)
	if err != nil {
		return 0, fmt.Errorf("--%s: %q is not a duration such as 2s or 300ms", name, c.String(name))
	}
	return duration, nil
}
