package genesis

import (
	"bytes"
	"encoding/json"
	"log/slog"
	"math/big"
	"os"
	"slices"
	"strings"
	"testing"

	gethlog "github.com/ethereum/go-ethereum/log"
	"github.com/ethereum/go-ethereum/params"

	"github.com/shallownode/shallownode/internal/testkit"
)

// oldDevnet returns a devnet's file that does not mention EIP-170, with some more config.
func oldDevnet(t *testing.T, config string) *Genesis {
	text := string(testkit.Must(os.ReadFile("../testdata/format1/genesis.json"))(t))
	return testkit.Must(parse([]byte(strings.Replace(text, `"eip158Block"`, config+`"eip158Block"`, 1))))(t)
}

// testdata/release2.json has what Terms, Lasting and Forks return in release 2, on
// go-ethereum v1.17.10. A difference in terms or forks cuts a node off from peers
// of that release, and one in the lasting terms from its data directory.
func TestAgreesWithRelease2(t *testing.T) {
	var release2 map[string]struct{ Terms, Lasting, Forks Terms }
	testkit.Check(t, json.Unmarshal(testkit.Must(os.ReadFile("testdata/release2.json"))(t), &release2))
	named := func(name string) *Genesis { return testkit.Must(Named(name))(t) }
	for _, c := range []struct {
		name, network string
		genesis       *Genesis
		peers         bool
	}{
		{"mainnet", "mainnet", named("mainnet"), true},
		{"Sepolia", "sepolia", named("sepolia"), true},
		{"Hoodi, whose Amsterdam release 2 lacks", "hoodi", named("hoodi"), false},
		{"devnet", "devnet", oldDevnet(t, ""), true},
		{"devnet with eip170Block", "devnet", oldDevnet(t, `"eip170Block": 0,`), true},
	} {
		t.Run(c.name, func(t *testing.T) {
			want, ours := release2[c.network], terms(c.genesis)
			same := func(what string, got, want Terms) {
				if !slices.Equal(got, want) {
					t.Errorf("the %s are\n%v\nand in release 2\n%v", what, got, want)
				}
			}
			same("lasting terms", c.genesis.Lasting(ours), want.Lasting)
			if c.peers {
				same("terms", ours, want.Terms)
				same("forks", Forks(c.genesis.Ethereum.Config), want.Forks)
			}
		})
	}
}

func TestOnlyARealDifferenceInEIP170IsRefused(t *testing.T) {
	forks := func(block *big.Int, time *uint64) Terms {
		return Forks(&params.ChainConfig{EIP158Block: new(big.Int), EIP170Block: block, EIP170Time: time})
	}
	implied := forks(nil, nil)
	for name, c := range map[string]struct {
		ours, theirs Terms
		refused      bool
	}{
		"with EIP-158":        {implied, forks(new(big.Int), nil), false},
		"with it, by time":    {implied, forks(nil, new(uint64)), false},
		"at one later block":  {forks(big.NewInt(5), nil), forks(big.NewInt(5), nil), false},
		"at a later block":    {implied, forks(big.NewInt(5), nil), true},
		"at a later time":     {implied, forks(nil, new(uint64(5))), true},
		"at two later blocks": {forks(big.NewInt(5), nil), forks(big.NewInt(6), nil), true},
	} {
		for _, err := range []error{CompareForks(c.ours, c.theirs), CompareForks(c.theirs, c.ours)} {
			if (err != nil) != c.refused {
				t.Errorf("%s: got %v", name, err)
			}
		}
	}
}

func TestGoEthereumDoesNotWarnOfEIP170(t *testing.T) {
	var logged bytes.Buffer
	defer slog.SetDefault(slog.Default())
	defer gethlog.SetDefault(gethlog.Root())
	gethlog.SetDefault(gethlog.NewLogger(slog.NewTextHandler(&logged, nil)))
	fresh, _ := sample(t)
	for _, g := range []*Genesis{fresh, oldDevnet(t, "")} {
		testkit.Check(t, g.Check())
	}
	if logged.Len() > 0 {
		t.Errorf("go-ethereum logged:\n%s", &logged)
	}
}
