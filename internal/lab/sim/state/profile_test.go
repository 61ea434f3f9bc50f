package state

import (
	"encoding/json"
	"reflect"
	"strings"
	"testing"

	"github.com/ethereum/go-ethereum/common"
)

const usdt = `"0xdAC17F958D2ee523a2206206994597C13D831ec7"`

func TestSlotSpellings(t *testing.T) {
	for _, slot := range []string{`"0x10"`, `"0X010"`, `16`, `"16"`, `"` + strings.Repeat("0", 62) + `10"`} {
		profile, _, err := parseProfile([]byte("{" + usdt + ":[" + slot + "]}"))
		want := Profile{common.HexToAddress(usdt[1:43]): {common.HexToHash("0x10")}}
		if !reflect.DeepEqual(profile, want) {
			t.Errorf("%s: %v, error %v", slot, profile, err)
		}
	}
}

func TestBadProfiles(t *testing.T) {
	for _, test := range []struct {
		text, message string
		line          int
	}{
		{"", "a profile is", 1},
		{"[]", "a profile is", 1},
		{"{}\n{}", "a profile is", 2},
		{"{\n\"0x12\": []}", `"0x12" is not an address`, 2},
		{"{" + usdt + ":\n\"0x1\"}", "a profile is", 2},
		{"{" + usdt + ":[\n\"0x1\",\n\"0xg\"]}", `"0xg" is not a slot`, 3},
		{"{" + usdt + ":[-1]}", "not a slot", 1},
		{"{" + usdt + ":[1.5]}", "not a slot", 1},
		{"{" + usdt + ":[null]}", "not a slot", 1},
		{"{" + usdt + `:["0x1` + strings.Repeat("0", 64) + `"]}`, "not a slot", 1},
		{"{" + usdt + ":[],\n" + strings.ToLower(usdt) + ":[]}", "listed twice", 2},
		{"{" + usdt + ":[\n\"0x1\"", "cut short", 2},
	} {
		if _, line, err := parseProfile([]byte(test.text)); err == nil || !strings.Contains(err.Error(), test.message) || line != test.line {
			t.Errorf("%q: line %d: %v; want line %d: %s", test.text, line, err, test.line, test.message)
		}
	}
}

func FuzzProfile(f *testing.F) {
	f.Add([]byte("{" + usdt + `:["0x1", 2, "3"]}`))
	f.Fuzz(func(t *testing.T, text []byte) {
		profile, _, err := parseProfile(text)
		if err != nil {
			return
		}
		written, _ := json.Marshal(profile)
		if again, _, err := parseProfile(written); !json.Valid(text) || !reflect.DeepEqual(again, profile) {
			t.Errorf("%v came back as %v, error %v", profile, again, err)
		}
	})
}
