package sim

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
)

// Option is one setting of an experiment. Flags and batch files both give it as
// text, so they accept and refuse the same values.
type Option struct {
	Name    string // the flag; a batch file writes _ for -
	Usage   string
	Default string
	IsList  bool
	IsPath  bool
	set     func(texts []string) error
}

// Inputs names the option that a command takes as its arguments.
const Inputs = "inputs"

// Set gives the option its value, or its list of values.
func (o Option) Set(texts ...string) error {
	switch {
	case len(texts) == 0:
		return errors.New("has no value")
	case len(texts) > 1 && !o.IsList:
		return fmt.Errorf("takes one value, and has %d", len(texts))
	}
	return o.set(texts)
}

// Path marks the option as naming files.
func (o Option) Path() Option {
	o.IsPath = true
	return o
}

// Or describes a default that depends on other options.
func (o Option) Or(description string) Option {
	o.Default = description
	return o
}

// Parser reads one value and checks its range.
type Parser[T any] func(string) (T, error)

// One returns an option with a single value. Its default is what target holds.
func One[T any](name string, target *T, parse Parser[T], usage string) Option {
	return Option{Name: name, Usage: usage, Default: fmt.Sprint(*target), set: func(texts []string) (err error) {
		*target, err = parse(strings.TrimSpace(texts[0]))
		return err
	}}
}

// List returns an option with values to sweep over. It drops repeats.
func List[T comparable](name string, target *[]T, parse Parser[T], usage string) Option {
	return Option{Name: name, Usage: usage, Default: join(*target, ","), IsList: true, set: func(texts []string) error {
		*target = nil
		seen := make(map[T]bool)
		for _, text := range texts {
			value, err := parse(strings.TrimSpace(text))
			if err != nil {
				return err
			}
			if !seen[value] {
				seen[value], *target = true, append(*target, value)
			}
		}
		return nil
	}}
}

// Names returns a List of some of the given names, for which "all" is short.
func Names[T ~string](name string, target *[]T, all []T, usage string) Option {
	option := List(name, target, Name(all...), usage+": "+join(all, ", ")+", or all")
	if slices.Equal(*target, all) {
		option.Default = "all"
	}
	set := option.set
	option.set = func(texts []string) error {
		if len(texts) == 1 && strings.EqualFold(texts[0], "all") {
			*target = slices.Clone(all)
			return nil
		}
		return set(texts)
	}
	return option
}

// Seed returns the option that seeds a workload.
func Seed(target *uint64) Option {
	return One("seed", target, func(text string) (uint64, error) {
		seed, err := strconv.ParseUint(text, 10, 64)
		if err != nil {
			return 0, fmt.Errorf("%q is not a whole number from 0 to %d", text, uint64(math.MaxUint64))
		}
		return seed, nil
	}, "draw the workload from seed `N`")
}

// Name parses one of the given names, in any case.
func Name[T ~string](names ...T) Parser[T] {
	return func(text string) (T, error) {
		name := T(strings.ToLower(text))
		if !slices.Contains(names, name) {
			return "", fmt.Errorf("%q is not one of %s", text, join(names, ", "))
		}
		return name, nil
	}
}

// Text parses anything but nothing.
func Text(text string) (string, error) {
	if text == "" {
		return "", errors.New("is empty")
	}
	return text, nil
}

// Int parses a whole number from low to high, such as 30000, 30_000 or 3e4.
func Int(low, high int) Parser[int] {
	return func(text string) (int, error) {
		// A list would read 10,000 as 10 and 0.
		if len(text) > 1 && text[0] == '0' && !strings.Contains(text, ".") {
			return 0, fmt.Errorf("%q starts with a zero: commas separate values, so write 10000 and not 10,000", text)
		}
		v, err := strconv.ParseFloat(text, 64)
		// 10.000 is ten thousand in much of the world.
		isWhole := v == math.Trunc(v) && (!strings.Contains(text, ".") || strings.ContainsAny(text, "eE"))
		if err != nil || !isWhole || v < float64(low) || v > float64(high) {
			return 0, fmt.Errorf("%q is not a whole number from %d to %d", text, low, high)
		}
		return int(v), nil
	}
}

// Float parses a number from low to high.
func Float(low, high float64) Parser[float64] {
	return func(text string) (float64, error) {
		v, err := strconv.ParseFloat(text, 64)
		if err != nil || !(v >= low && v <= high) {
			return 0, fmt.Errorf("%q is not a number from %v to %v", text, low, high)
		}
		return v, nil
	}
}

func join[T any](values []T, separator string) string {
	texts := make([]string, len(values))
	for i, v := range values {
		texts[i] = fmt.Sprint(v)
	}
	return strings.Join(texts, separator)
}
