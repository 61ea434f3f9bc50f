package engine

import (
	"errors"
	"fmt"
	"reflect"
	"runtime/debug"
	"strings"

	spec "github.com/ethereum/go-ethereum/beacon/engine"
	"github.com/ethereum/go-ethereum/common"
)

const clientCode = "SN" // no other client's

// ExchangeCapabilities lists the other methods.
func (api *API) ExchangeCapabilities([]string) (names []string) {
	for method := range reflect.TypeOf(api).Methods() {
		if method.Name != "ExchangeCapabilities" {
			names = append(names, "engine_"+strings.ToLower(method.Name[:1])+method.Name[1:])
		}
	}
	return names
}

// GetClientVersionV1 names this program.
func (api *API) GetClientVersionV1(spec.ClientVersionV1) []spec.ClientVersionV1 {
	commit := "00000000"
	if build, ok := debug.ReadBuildInfo(); ok {
		for _, setting := range build.Settings {
			if setting.Key == "vcs.revision" && len(setting.Value) >= len(commit) {
				commit = setting.Value[:len(commit)]
			}
		}
	}
	name, version, _ := strings.Cut(api.config.Version, "/")
	return []spec.ClientVersionV1{{Code: clientCode, Name: name, Version: version, Commit: "0x" + commit}}
}

// ExchangeTransitionConfigurationV1 lets an older client compare the terms of the merge.
func (api *API) ExchangeTransitionConfigurationV1(theirs spec.TransitionConfigurationV1) (*spec.TransitionConfigurationV1, error) {
	ours := api.config.Rules.TerminalTotalDifficulty
	if theirs.TerminalTotalDifficulty == nil || ours.Cmp(theirs.TerminalTotalDifficulty.ToInt()) != 0 {
		return nil, fmt.Errorf("the consensus client's terminal total difficulty is %v, and this node's %v", theirs.TerminalTotalDifficulty.ToInt(), ours)
	}
	if theirs.TerminalBlockHash == (common.Hash{}) {
		return &spec.TransitionConfigurationV1{TerminalTotalDifficulty: theirs.TerminalTotalDifficulty}, nil
	}
	if ref, kept := api.config.Store.Canonical(uint64(theirs.TerminalBlockNumber)); kept && ref.Hash != theirs.TerminalBlockHash {
		return nil, errors.New("the terminal block is not on this node's chain")
	}
	return &theirs, nil
}
