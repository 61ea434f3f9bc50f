package proof_test

import (
	"strings"
	"testing"

	"github.com/shallownode/shallownode/proof"
)

func TestJSONIsToldFromABinaryWitness(t *testing.T) {
	for text, isJSON := range map[string]bool{
		`{"state": []}`:                  true,
		"\r\n[ {\n \"id\": 1}]":          true,
		"\xef\xbb\xbf{\"state\": []}":    true,
		"\xff\xfe{\x00\"\x00s\x00\"\x00": true,
		"{\x01\x02":                      false,
		"\xc2\xc0\xc0":                   false,
	} {
		_, _, opening := proof.OpenWitness([]byte(text), 1<<20)
		_, decoding := proof.DecodeWitness([]byte(text))
		for _, err := range []error{opening, decoding} {
			if err == nil || strings.Contains(err.Error(), "chain.DecodeWitnessJSON") != isJSON {
				t.Errorf("%q gives %v", text, err)
			}
		}
	}
}
