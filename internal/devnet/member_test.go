package devnet

import (
	"slices"
	"strings"
	"testing"
)

func TestNodesGetOnlyTheirOwnVariables(t *testing.T) {
	const url = "https://rpc.example/key?a=1,2"
	t.Setenv("SHALLOWNODE_NETWORK", "mainnet")
	t.Setenv("GOGC", "50")
	n := &Network{config: Config{Fork: ForkConfig{URL: url}}, dir: new(datadir)}
	for kind, want := range map[kind][]string{shallowKind: {"GOGC=50"}, providerKind: {"GOGC=50", "SHALLOWNODE_UPSTREAM=https://rpc.example/key?a=1%2C2"}} {
		cmd := n.command(&member{kind: kind}, 0)
		got := slices.DeleteFunc(cmd.Env, func(v string) bool { return !strings.HasPrefix(v, "SHALLOWNODE_") && !strings.HasPrefix(v, "GOGC=") })
		if !slices.Equal(got, want) {
			t.Errorf("a %s node gets %q, want %q", kind, got, want)
		}
		if strings.Contains(cmd.String(), "rpc.example") {
			t.Errorf("a %s node has the URL on its command line", kind)
		}
	}
}
