package main

import (
	"strings"
	"testing"
)

func TestBenchValidateRefusesABadWorkload(t *testing.T) {
	for args, want := range map[string]string{
		"--workload swaps":                  `--workload: unknown workload "swaps": want transfers, tokens or compute`,
		"--workload tokens witnesses":       "takes no paths",
		"--workload transfers witnesses":    "takes no paths",
		"--workload compute --hit-rate 0.5": "no --hit-rate",
		"--workload tokens --blocks 0":      "--blocks: 0 is not between",
	} {
		if _, err := runLine(t, "", "bench validate "+args); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got the error %v, want %q", args, err, want)
		}
	}
}
