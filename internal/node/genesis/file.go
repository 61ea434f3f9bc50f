package genesis

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/ethereum/go-ethereum/common"

	"github.com/shallownode/shallownode/internal/formats/network"
	"github.com/shallownode/shallownode/internal/formats/stream"
	"github.com/shallownode/shallownode/internal/report/atomicfile"
	"github.com/shallownode/shallownode/statecache"
)

const (
	sectionName = "shallow"
	// Only a fork has the newer version, so older releases read all other files.
	plainVersion, forkVersion = 1, 2
)

// section is our part of the file. Its names are in camel case, like go-ethereum's around it.
type section struct {
	Version     int                 `json:"version"`
	Producers   []common.Address    `json:"producers"`
	BlockTimeMs uint32              `json:"blockTimeMs"`
	Cache       statecache.Settings `json:"cache"`
	Fork        *Fork               `json:"fork,omitempty"`
}

func versionWith(fork *Fork) int {
	if fork == nil {
		return plainVersion
	}
	return forkVersion
}

// Load reads and checks a genesis file.
func Load(path string) (*Genesis, error) {
	text, err := stream.ReadFile(path)
	if err != nil {
		return nil, err
	}
	g, err := parse(text)
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		return nil, fmt.Errorf("%s:%d: %w", path, 1+bytes.Count(text[:syntax.Offset], []byte("\n")), err)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return g, nil
}

func parse(text []byte) (*Genesis, error) {
	var file struct {
		Section json.RawMessage `json:"shallow"`
	}
	if err := json.Unmarshal(text, &file); err != nil {
		return nil, err
	}
	ethereum, err := network.DecodeGenesis(text)
	if err != nil {
		return nil, err
	}
	if file.Section == nil {
		g := &Genesis{Ethereum: ethereum, Cache: statecache.DefaultSettings()}
		return g, g.Check()
	}
	ours := section{Cache: statecache.DefaultSettings()}
	decoder := json.NewDecoder(bytes.NewReader(file.Section))
	decoder.DisallowUnknownFields()
	err = decoder.Decode(&ours)
	if ours.Version != versionWith(ours.Fork) && (err == nil || ours.Version > forkVersion) {
		return nil, fmt.Errorf("the %q section has version %d: this program reads version %d, and %d with a fork", sectionName, ours.Version, plainVersion, forkVersion)
	}
	if err != nil {
		return nil, fmt.Errorf("in the %q section: %w", sectionName, err)
	}
	if ours.Fork != nil && ours.Fork.Root == (common.Hash{}) {
		return nil, fmt.Errorf("in the %q section: the fork has no stateRoot", sectionName)
	}
	g := &Genesis{
		Ethereum:  ethereum,
		Fork:      ours.Fork,
		Producers: ours.Producers,
		BlockTime: time.Duration(ours.BlockTimeMs) * time.Millisecond,
		Cache:     ours.Cache,
	}
	return g, g.checkAsDevnet()
}

// Save writes a devnet's genesis file. It appears whole or not at all.
func (g *Genesis) Save(path string) error {
	text, err := g.encode()
	if err != nil {
		return err
	}
	return atomicfile.WriteFile(path, text, 0o644)
}

func (g *Genesis) encode() ([]byte, error) {
	ethereum, err := json.Marshal(g.Ethereum)
	if err != nil {
		return nil, err
	}
	ours, err := json.Marshal(section{versionWith(g.Fork), g.Producers, uint32(g.BlockTime.Milliseconds()), g.Cache, g.Fork})
	if err != nil {
		return nil, err
	}
	// Our section goes first, where a reader finds it before thousands of accounts.
	var text bytes.Buffer
	err = json.Indent(&text, fmt.Appendf(nil, "{%q:%s,%s\n", sectionName, ours, ethereum[1:]), "", "  ")
	return text.Bytes(), err
}
