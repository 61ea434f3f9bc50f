package batch

import (
	"bytes"
	"encoding/json"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/shallownode/shallownode/internal/lab/sim"
)

func load(t *testing.T, text string) (*Batch, error) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "batch.yaml")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return Load(path)
}

func TestFaultsAreNamed(t *testing.T) {
	const start = "experiments:\n- sim: blocks\n"
	for text, want := range map[string]string{
		"":                                       `no list under "experiments"`,
		"experiments: []":                        `no list under "experiments"`,
		"experimints:\n- sim: blocks":            `batch.yaml:1: unknown key "experimints"`,
		"experiments:\n- smi: blocks":            `batch.yaml:2: the experiment needs the key "sim", with state, blocks or segments; it has ["smi"]`,
		"experiments:\n- sim: block":             `batch.yaml:2: sim: "block" is not one of`,
		"experiments:\n- blocks":                 "batch.yaml:2: want keys",
		"experiments:\n- &a {<<: *a}":            "includes itself",
		start + "  polcy:\n  - lru":              `batch.yaml:3: unknown key "polcy"`,
		start + "  name: gr\xf6\xdfe":            "batch.yaml:3: this is not UTF-8",
		start + "\truns: 3":                      "batch.yaml:3: YAML is indented with spaces",
		start + "  name: gro\u0308ße\n  x: 1":    `batch.yaml:4: unknown key "x"`,
		start + "  drift: 3":                     `batch.yaml:3: unknown key "drift"`,
		start + "  policy: sieve":                `batch.yaml:3: policy: "sieve" is not one of`,
		start + "  cache:":                       "batch.yaml:3: cache needs a value",
		start + "  cache: []":                    "batch.yaml:3: cache: has no value",
		start + "  cache: 1.5":                   `batch.yaml:3: cache: "1.5" is not a whole number`,
		start + "  cache: [10,000]":              "not 10,000",
		start + "  runs: [1, 2]":                 "batch.yaml:3: runs: takes one value",
		start + "  runs: 1\n  runs: 2":           `batch.yaml:4: the key "runs" is given twice`,
		start + "  name: ../up":                  "cannot name a file",
		start + "---\n" + start:                  "one YAML document",
		start + "- {sim: state, inputs: gone}":   "batch.yaml:3: inputs: stat ",
		start + "- {sim: state, name: 1-Blocks}": `batch.yaml:3: a second experiment is named "1-Blocks"`,
	} {
		if _, err := load(t, text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: error %v, want %s", text, err, want)
		}
	}
}

const small = `
experiments:
  - &first {name: a, sim: blocks, policy: [ios, lru], cache: 20, runs: 2}
  - {<<: *first, name: b, cache: 50}
  - {name: c, sim: segments, requests: 500, layout: pyramid, policy: lfu, admission: all}
  - {name: d, sim: state, blocks: 4, prefetch: all, top-k: 3, prefetch_cost: 2us}
`

type saved struct {
	Settings map[string]json.RawMessage
	Results  []map[string]json.RawMessage
}

func run(t *testing.T, text string) (*Batch, *bytes.Buffer) {
	t.Helper()
	b, err := load(t, text)
	if err != nil {
		t.Fatal(err)
	}
	b.Out = t.TempDir()
	var stdout bytes.Buffer
	if _, err := (sim.Output{Stdout: &stdout, JSON: true}).Run(t.Context(), sim.Env{}, b); err != nil {
		t.Fatal(err)
	}
	return b, &stdout
}

func readSaved(t *testing.T, b *Batch, name string) (s saved) {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(b.Out, name+".json"))
	if err == nil {
		err = json.Unmarshal(text, &s)
	}
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func TestEachExperimentKeepsItsCaveats(t *testing.T) {
	b, _ := run(t, small)
	outcome, err := b.Run(t.Context(), sim.Env{})
	if err != nil {
		t.Fatal(err)
	}
	for i, want := range []string{"slots 20", "slots 50", "made-up objects", "a prefetched key 2us"} {
		if got := strings.Join(outcome.Page().Sections[i].Caveats, "; "); !strings.Contains(got, want) {
			t.Errorf("experiment %d has the caveats %q, without %q", i, got, want)
		}
	}
}

func TestSavedSettingsRepeatTheExperiment(t *testing.T) {
	b, stdout := run(t, small)
	var printed struct {
		Results []struct {
			Name, Sim string
			Results   []json.RawMessage
		}
	}
	if err := json.Unmarshal(stdout.Bytes(), &printed); err != nil || len(printed.Results) != 4 {
		t.Fatalf("printed %s, error %v", stdout, err)
	}
	for i, rows := range []int{2, 2, 3, 6} {
		e := printed.Results[i]
		first := readSaved(t, b, e.Name)
		csv, _ := os.ReadFile(filepath.Join(b.Out, e.Name+".csv"))
		page, _ := os.ReadFile(filepath.Join(b.Out, e.Name+".html"))
		if len(e.Results) != rows || len(first.Results) != rows || bytes.Count(csv, []byte("\n")) != rows+1 || !bytes.Contains(page, []byte("<svg")) {
			t.Errorf("%s: want %d results everywhere, and a chart", e.Name, rows)
		}
		settings, _ := json.Marshal(first.Settings) // JSON is YAML
		repeat, _ := run(t, "experiments:\n- {name: again, sim: "+e.Sim+", <<: "+string(settings)+"}")
		if second := readSaved(t, repeat, "again"); !reflect.DeepEqual(first, second) {
			t.Errorf("%s: %s gives other results", e.Name, settings)
		}
	}
	if merged := readSaved(t, b, "b"); string(merged.Settings["runs"]) != "2" || string(merged.Results[0]["cache"]) != "50" {
		t.Errorf("the merge gave %s", merged.Settings)
	}
}

func TestTheExamplesLoad(t *testing.T) {
	paths, _ := filepath.Glob("../../../../docs/batches/*.yaml")
	if len(paths) == 0 {
		t.Fatal("no examples")
	}
	for _, path := range paths {
		if _, err := Load(path); err != nil {
			t.Error(err)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(small))
	dir := f.TempDir()
	f.Fuzz(func(t *testing.T, text []byte) {
		experiments, _ := parse(text, dir)
		for _, e := range experiments {
			if !filepath.IsLocal(e.name) || filepath.Base(e.name) != e.name || e.Experiment == nil {
				t.Errorf("accepted %+v", e)
			}
		}
	})
}
