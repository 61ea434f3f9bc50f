package main

import (
	"encoding/csv"
	"encoding/json"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

func TestSimOutputs(t *testing.T) {
	for _, test := range []struct {
		line, paths, fields string
		results             int
		caveat              string
	}{
		{"sim state --blocks 3", "", "policy cache hit_rate", 9 * 7, "a model: generated trace generic"},
		{"sim state --policy lru --policy fifo --cache 10,20", samples + "/chain", "policy cache hit_rate", 4, "code not counted"},
		{"sim state --prefetch all --top-k 1,2 --device nvme,100us", samples + "/trace.jsonl", "prefetch hit_rate coverage waste speedup knows", 9 * 2, "time is modelled"},
		{"sim analyze --contracts 3", samples + "/trace.jsonl", "address slots", 3, "no EVM ran"},
		{"sim blocks --runs 1 --cache 20 --lambda 0.2,0.6", "", "policy hit_rate", 6 * 2, "a model"},
		{"sim segments --requests 300 --policy lfu", "", "byte_hit_ratio delayed_starts replacements", 6, "a model"},
	} {
		dir := t.TempDir()
		rows, page := filepath.Join(dir, "rows.csv"), filepath.Join(dir, "page.html")
		stdout, err := runLine(t, "", test.line, append([]string{"--json", "--csv", rows, "--report", page}, strings.Fields(test.paths)...)...)
		if err != nil {
			t.Fatalf("%s: %v", test.line, err)
		}
		var printed struct{ Results []map[string]json.RawMessage }
		if err := json.Unmarshal([]byte(stdout), &printed); err != nil || len(printed.Results) != test.results {
			t.Fatalf("%s: %d results, want %d (error %v)", test.line, len(printed.Results), test.results, err)
		}
		text, _ := os.ReadFile(rows)
		records, err := csv.NewReader(strings.NewReader(string(text))).ReadAll()
		if err != nil || len(records) != 1+test.results {
			t.Fatalf("%s: %d lines of CSV (error %v)", test.line, len(records), err)
		}
		for field := range strings.FieldsSeq(test.fields) {
			if printed.Results[0][field] == nil || !strings.Contains(strings.Join(records[0], ",")+",", field+",") {
				t.Errorf("%s: no field %s", test.line, field)
			}
		}
		html, _ := os.ReadFile(page)
		if _, chart, _ := strings.Cut(string(html), "</desc>"); !strings.Contains(regexp.MustCompile(`(<[^>]*>)+`).ReplaceAllString(chart, " "), test.caveat) {
			t.Errorf("%s: the report has no chart that says %q", test.line, test.caveat)
		}
	}
}

func TestSimPlaysAPresetAsItPlaysItsFile(t *testing.T) {
	trace, err := runLine(t, "", "gen trace --preset drift --blocks 12 --seed 7")
	if err != nil {
		t.Fatal(err)
	}
	piped, err := runLine(t, trace, "sim state --cache 500 --csv - -")
	if direct, _ := runLine(t, "", "sim state --cache 500 --csv - --preset drift --blocks 12 --seed 7"); err != nil || piped != direct {
		t.Errorf("from the file:\n%s\nfrom the preset:\n%s\nerror %v", piped, direct, err)
	}
}

func TestSimRefusals(t *testing.T) {
	for line, want := range map[string]string{
		"sim state --policy mru":                          `--policy: "mru" is not one of lru,`,
		"sim state --cache 30,000":                        "not 10,000",
		"sim state --slot-cache 5":                        "both account-cache and slot-cache",
		"sim state --blocks 2 --warmup 2":                 "none is left to score",
		"sim state --blocks 1 --prefetch topk":            "to make a profile from",
		"sim state --profile p.json":                      "only topk",
		"sim state --device floppy":                       "not nvme, sata",
		"sim state --csv --json":                          "--csv takes a value",
		"sim state --csv - --json":                        "cannot share standard output",
		"sim state x.csv --json":                          "flags come before paths",
		"sim state " + samples + "/chain/chain.rlp":       "--genesis",
		"sim state --network hoodi " + samples + "/chain": "but the genesis is",
		"sim blocks x.csv":                                "takes flags only",
		"sim segments --min-size 9 --max-size 8":          "more than max-size",
		"sim run":                                         "one batch file",
	} {
		if stdout, err := runLine(t, "", line); err == nil || !strings.Contains(err.Error(), want) || stdout != "" {
			t.Errorf("%s: error %v and output %q, want %s", line, err, stdout, want)
		}
	}
}

func TestSimSparesAnInputTakenForAnOutput(t *testing.T) {
	path := filepath.Join(t.TempDir(), "transactions.csv")
	if err := os.WriteFile(path, []byte("block_number,from_address\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	for _, flag := range []string{"--csv", "--report"} {
		_, err := runLine(t, "", "sim state --blocks 1 "+flag, path)
		if text, _ := os.ReadFile(path); err == nil || !strings.HasPrefix(string(text), "block_number") {
			t.Errorf("%s: error %v, and the file holds %.40q", flag, err, text)
		}
	}
}
