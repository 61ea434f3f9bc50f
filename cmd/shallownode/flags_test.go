package main

import (
	"flag"
	"testing"

	"github.com/urfave/cli/v2"
)

func TestRatesAreInBits(t *testing.T) {
	const refused = 1
	for text, want := range map[string]uint64{
		"0": 0, "10Mbit": 10e6, "10mbit": 10e6, "1.5 Mbit/s": 1.5e6, "500kbps": 500e3, "1Gbit": 1e9, "200000bit": 200e3,
		"10": refused, "10M": refused, "10MB": refused, "10MBps": refused, "10Mb": refused, "-1Mbit": refused, "1.2.3Mbit": refused, "": refused,
		"99999999999999Gbit": refused,
	} {
		set := flag.NewFlagSet("", flag.ContinueOnError)
		set.String("bandwidth", text, "")
		got, err := rateFlag(cli.NewContext(nil, set, nil), "bandwidth")
		if err != nil {
			got = refused
		}
		if got != want {
			t.Errorf("%q is read as %d (%v), want %d", text, got, err, want)
		}
	}
}
