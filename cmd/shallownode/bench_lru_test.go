package main

import (
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func TestBenchLRUFieldsAndReport(t *testing.T) {
	path := filepath.Join(t.TempDir(), "lru.html")
	out, err := runLine(t, "", "bench", "lru", "--cache", "200", "--blocks", "30", "--rounds", "1", "--json", "--report", path)
	if err != nil {
		t.Fatal(err)
	}
	var got struct {
		KeyBytes int `json:"key_bytes"`
		Results  []struct {
			Structure string  `json:"structure"`
			Cache     int     `json:"cache"`
			Ms        float64 `json:"ms_per_block"`
			Allocated *int    `json:"allocated_bytes_per_block"`
			Retained  *int    `json:"retained_bytes"`
		} `json:"results"`
	}
	if err := json.Unmarshal([]byte(out), &got); err != nil {
		t.Fatal(err)
	}
	page, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	var names []string
	for _, r := range got.Results {
		names = append(names, r.Structure)
		if r.Cache != 200 || r.Ms <= 0 || r.Allocated == nil || r.Retained == nil || !strings.Contains(string(page), r.Structure) {
			t.Errorf("%+v is incomplete, or not in the report", r)
		}
	}
	if want := []string{"ephemeral", "copy", "rbtree", "ordertree", "orderlog"}; !slices.Equal(names, want) || got.KeyBytes != 53 {
		t.Errorf("ran %v on %d-byte keys, want %v on 53", names, got.KeyBytes, want)
	}
}

func TestBenchLRURefusesBadFlags(t *testing.T) {
	for args, want := range map[string]string{
		"--cache 0":               "cache must hold",
		"--cache 1000000000":      "cache must hold",
		"--hit-rate 0":            "hit rate",
		"--hit-rate NaN":          "hit rate",
		"--put-share 50":          "share of puts",
		"--blocks 0":              "blocks",
		"--rounds 0":              "--rounds",
		"--time-limit -1s":        "time limit",
		"--sweep --cache 5":       "cannot go with --sweep",
		"30000":                   "flags only",
		"--report missing/a.html": "missing",
	} {
		out, err := runLine(t, "", "bench", strings.Fields("lru "+args)...)
		if err == nil || !strings.Contains(err.Error(), want) || out != "" {
			t.Errorf("%s: printed %q and returned %v, want an error with %q", args, out, err, want)
		}
	}
}
