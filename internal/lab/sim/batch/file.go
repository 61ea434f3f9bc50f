package batch

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"

	"github.com/shallownode/shallownode/internal/formats/stream"
	"github.com/shallownode/shallownode/internal/lab/sim"
	"github.com/shallownode/shallownode/internal/lab/sim/blocks"
	"github.com/shallownode/shallownode/internal/lab/sim/segments"
	"github.com/shallownode/shallownode/internal/lab/sim/state"
)

const (
	maxFileBytes   = 1 << 20
	maxExperiments = 1000
	maxMerges      = 100 // in one experiment; it also ends a merge of itself
)

// Load reads a batch file, and checks every key and value in it.
func Load(path string) (*Batch, error) {
	text, err := stream.ReadFile(path)
	if err != nil {
		return nil, err
	}
	experiments, err := parse(text, filepath.Dir(path))
	if fault, ok := errors.AsType[*lineError](err); ok {
		return nil, fmt.Errorf("%s:%d: %s", path, fault.line, fault.message)
	} else if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	name, _, _ := strings.Cut(filepath.Base(path), ".")
	return &Batch{File: path, Out: name + "-results", experiments: experiments}, nil
}

type lineError struct {
	line    int
	message string
}

func (e *lineError) Error() string { return fmt.Sprintf("line %d: %s", e.line, e.message) }

func errorAt(node *yaml.Node, format string, args ...any) error {
	return &lineError{node.Line, fmt.Sprintf(format, args...)}
}

// parse takes relative paths from dir.
func parse(text []byte, dir string) ([]experiment, error) {
	list, err := experimentList(text)
	if err != nil {
		return nil, err
	}
	experiments := make([]experiment, len(list))
	for i, node := range list {
		e, err := parseExperiment(node, i+1, dir)
		if err != nil {
			return nil, err
		}
		// Some file systems ignore case.
		if slices.ContainsFunc(experiments[:i], func(other experiment) bool { return strings.EqualFold(other.name, e.name) }) {
			return nil, errorAt(node, "a second experiment is named %q", e.name)
		}
		experiments[i] = e
	}
	return experiments, nil
}

func experimentList(text []byte) ([]*yaml.Node, error) {
	if len(text) > maxFileBytes {
		return nil, errors.New("a batch file may be at most 1 MiB")
	}
	if err := checkText(text); err != nil {
		return nil, err
	}
	errEmpty := errors.New(`the file has no list under "experiments"`)
	var document, further yaml.Node
	decoder := yaml.NewDecoder(bytes.NewReader(text))
	if err := decoder.Decode(&document); errors.Is(err, io.EOF) {
		return nil, errEmpty
	} else if err != nil {
		return nil, err
	}
	if err := decoder.Decode(&further); err == nil {
		return nil, errorAt(&further, "a batch file holds one YAML document")
	} else if !errors.Is(err, io.EOF) {
		return nil, err
	}
	top, err := members(document.Content[0], new(int))
	if err != nil {
		return nil, err
	}
	for _, m := range top {
		if m.name != "experiments" {
			return nil, unknownKey(m, []string{"experiments"})
		}
	}
	if len(top) == 0 || top[0].value.Kind != yaml.SequenceNode || len(top[0].value.Content) == 0 {
		return nil, errEmpty
	}
	if len(top[0].value.Content) > maxExperiments {
		return nil, errorAt(top[0].key, "more than %d experiments", maxExperiments)
	}
	return top[0].value.Content, nil
}

// checkText names the faults for which the YAML library gives no line or cause.
func checkText(text []byte) error {
	for i, line := range bytes.Split(text, []byte("\n")) {
		switch {
		case !utf8.Valid(line):
			return &lineError{i + 1, "this is not UTF-8: save the file in that encoding"}
		case bytes.HasPrefix(line, []byte("\t")) && len(bytes.TrimSpace(line)) > 0:
			return &lineError{i + 1, "YAML is indented with spaces, not tabs"}
		case bytes.HasPrefix(line, []byte("```")):
			return &lineError{i + 1, "remove the Markdown fence"}
		}
	}
	return nil
}

var validName = regexp.MustCompile(`^[\pL\pN][\pL\pM\pN_. -]{0,59}$`)

func parseExperiment(node *yaml.Node, number int, dir string) (experiment, error) {
	var e experiment
	all, err := members(node, new(int))
	if err != nil {
		return e, err
	}
	options := []sim.Option{
		sim.One("sim", &e.kind, sim.Name("state", "blocks", "segments"), ""),
		sim.One("name", &e.name, func(name string) (string, error) {
			if !validName.MatchString(name) {
				return "", fmt.Errorf("%q cannot name a file: use up to 60 letters, digits, spaces, dots, dashes and underscores", name)
			}
			return name, nil
		}, ""),
	}
	kind := slices.IndexFunc(all, func(m member) bool { return m.name == "sim" })
	if kind < 0 {
		var keys []string
		for _, m := range all {
			keys = append(keys, m.key.Value)
		}
		return e, errorAt(node, `the experiment needs the key "sim", with state, blocks or segments; it has %q`, keys)
	}
	if err := set(options, all[kind], dir); err != nil {
		return e, err
	}
	switch e.name = fmt.Sprintf("%d-%s", number, e.kind); e.kind {
	case "state":
		e.Experiment = state.Default()
	case "blocks":
		e.Experiment = blocks.Default()
	default:
		e.Experiment = segments.Default()
	}
	options = append(options, e.Options()...)
	for _, m := range all {
		if err := set(options, m, dir); err != nil {
			return e, err
		}
	}
	return e, nil
}

func set(options []sim.Option, m member, dir string) error {
	names := make([]string, len(options))
	for i, option := range options {
		names[i] = keyName(option.Name)
	}
	i := slices.Index(names, m.name)
	if i < 0 {
		return unknownKey(m, names)
	}
	items := []*yaml.Node{m.value}
	if m.value.Kind == yaml.SequenceNode {
		items = m.value.Content
	}
	var texts []string
	for _, item := range items {
		if item = resolve(item); item.Kind != yaml.ScalarNode || item.ShortTag() == "!!null" {
			return errorAt(m.key, "%s needs a value, or a list of values", m.key.Value)
		}
		text := item.Value
		if options[i].IsPath && text != "-" && text != "" {
			if !filepath.IsAbs(text) {
				text = filepath.Join(dir, text)
			}
			// Better now than after the experiments before this one have run.
			if _, err := os.Stat(text); err != nil {
				return errorAt(item, "%s: %v", m.key.Value, err)
			}
		}
		texts = append(texts, text)
	}
	if err := options[i].Set(texts...); err != nil {
		return errorAt(m.key, "%s: %v", m.key.Value, err)
	}
	return nil
}

func unknownKey(m member, names []string) error {
	return errorAt(m.key, "unknown key %q; the keys here are %s", m.key.Value, strings.Join(names, ", "))
}

// keyName lets a key be written as its flag is.
func keyName(name string) string { return strings.ReplaceAll(name, "-", "_") }

type member struct {
	name       string
	key, value *yaml.Node
}

// members lists a mapping's keys, and then those that it merges in with << and
// does not have itself.
func members(node *yaml.Node, merges *int) ([]member, error) {
	if node = resolve(node); node.Kind != yaml.MappingNode {
		return nil, errorAt(node, "want keys and their values here")
	}
	var all []member
	var merged []*yaml.Node
	seen := make(map[string]bool)
	for pair := range slices.Chunk(node.Content, 2) {
		m := member{keyName(pair[0].Value), pair[0], resolve(pair[1])}
		switch {
		case m.name == "<<" && m.value.Kind == yaml.SequenceNode:
			merged = append(merged, m.value.Content...)
		case m.name == "<<":
			merged = append(merged, m.value)
		case seen[m.name]:
			return nil, errorAt(m.key, "the key %q is given twice", m.key.Value)
		default:
			seen[m.name], all = true, append(all, m)
		}
	}
	for _, source := range merged {
		if *merges++; *merges > maxMerges {
			return nil, errorAt(node, "more than %d merges, or one that includes itself", maxMerges)
		}
		inherited, err := members(source, merges)
		if err != nil {
			return nil, err
		}
		for _, m := range inherited {
			if !seen[m.name] {
				seen[m.name], all = true, append(all, m)
			}
		}
	}
	return all, nil
}

func resolve(node *yaml.Node) *yaml.Node {
	if node.Kind == yaml.AliasNode {
		return node.Alias
	}
	return node
}
