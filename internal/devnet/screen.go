package devnet

import (
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/ethereum/go-ethereum/crypto"
	"golang.org/x/term"

	"github.com/shallownode/shallownode/internal/devnet/keys"
	"github.com/shallownode/shallownode/internal/devnet/token"
	"github.com/shallownode/shallownode/internal/report"
	"github.com/shallownode/shallownode/statecache"
)

// A style is an ANSI graphic rendition.
type style string

const (
	bold   style = "1"
	faint  style = "2"
	green  style = "32"
	yellow style = "33"
	cyan   style = "36"
)

const (
	lineFormat = "%8s  %-*s  %5s  %8s  %s  %9s  %6s  %5s"
	// headingEvery is the number of blocks after which the heading has scrolled away.
	headingEvery = 40
	// delaysEvery is the number of blocks between two lines of delays.
	delaysEvery = 10
)

// screen is what a devnet shows in its terminal. The zero screen shows nothing.
type screen struct {
	out    io.Writer
	colour bool
	blocks int
	names  int // the width of a column of nodes' names
}

func newScreen(out *Spool) *screen {
	file, ok := out.out.(*os.File)
	colour := ok && term.IsTerminal(int(file.Fd())) && os.Getenv("NO_COLOR") == "" && os.Getenv("TERM") != "dumb"
	return &screen{out: out, colour: colour}
}

func (s *screen) line(format string, args ...any) {
	if s.out != nil {
		fmt.Fprintf(s.out, format+"\n", args...)
	}
}

func (s *screen) paint(st style, text string) string {
	if !s.colour {
		return text
	}
	return "\x1b[" + string(st) + "m" + text + "\x1b[0m"
}

// welcome shows the first screen. What is needed most comes last, where it
// stays in sight longest. It needs n.mu.
func (s *screen) welcome(n *Network) {
	c := n.config
	s.line("\n%s", s.paint(bold, "shallownode devnet"))

	fork, tokens := n.genesis.Fork, " and as many tokens"
	if fork != nil && fork.Overlay[token.Address].Code == nil {
		tokens = ""
	}
	s.line("\n%s, each with %s ETH%s", s.paint(bold, "Accounts and private keys"), report.Count(funds), tokens)
	for i, key := range n.wallet {
		s.line("  %d  %v  %s", i, key.Address, s.paint(faint, fmt.Sprintf("%#x", crypto.FromECDSA(key.Private))))
	}
	s.line("  Mnemonic  %s  %s", c.Mnemonic, s.paint(faint, "(m/44'/60'/0'/0/i)"))
	if c.Mnemonic == keys.Mnemonic {
		s.line("  %s", s.paint(yellow, "Warning: these keys are public. Anything sent to them on a real network is lost."))
	}

	s.line("\n%s", s.paint(bold, "Network"))
	s.line("  Chain id     %v", n.genesis.Ethereum.Config.ChainID)
	if fork != nil {
		s.line("  Fork         of chain %d at block %d (%s)", fork.ChainID, fork.Parent.Number, fork.Parent.Hash())
	}
	s.line("  Rules        %s", n.genesis.Hardfork())
	s.line("  Block time   %v", c.BlockTime)
	if links := c.Links.String(); links != "" {
		s.line("  Links        %s", links)
	}
	s.line("  Cache        %s; kept for %s", describeCache(c.Cache), report.CountOf(c.Retain, "block"))
	if tokens != "" {
		s.line("  Token        %v", token.Address)
	}
	s.line("  Load         %s", describeLoad(c))
	switch {
	case n.resumed:
		s.line("  Data         %s, resumed at height %d", c.Datadir, n.best().Number)
	case c.Datadir != "":
		s.line("  Data         %s", c.Datadir)
	default:
		s.line("  Data         not kept; --datadir keeps it")
	}

	s.line("\n%s, also by ws://; every node signs for the accounts above", s.paint(bold, "JSON-RPC"))
	holds := map[kind]string{
		producerKind: "full state", providerKind: "full state, makes no blocks", statelessKind: "no state at all",
		shallowKind: "a cache, no state database", shallowProducerKind: "makes blocks on a cache",
	}
	if fork != nil {
		holds[providerKind] = "the fork's state over the upstream's"
	}
	s.names = len(statelessKind.name(0))
	for _, m := range n.members {
		s.names = max(s.names, len(m.name))
	}
	for _, m := range n.members {
		about := holds[m.kind]
		if len(m.peers) < len(n.members)-1 {
			about += "; peers: " + namesOf(m.peers)
		}
		s.line("  %-*s  %s  %s", s.names, m.name, s.paint(cyan, m.url), s.paint(faint, about))
	}
	s.line("\n%s      %s", s.paint(bold, "Dashboard"), s.paint(cyan, "http://"+n.dashboard.Addr().String()))
	for _, warning := range slices.Concat(c.warnings(), c.forkWarnings(fork), reachWarnings(n.members)) {
		s.line("\n%s", s.paint(yellow, "Warning: "+warning))
	}
	s.line("\n%s Ctrl-C stops all nodes.", s.paint(green, "Ready."))
}

func (c *Config) warnings() (warnings []string) {
	if c.BlockTime < time.Second {
		warnings = append(warnings, fmt.Sprintf("block.timestamp gains at least a second a block, so with slots of %v it runs ahead of the clock.", c.BlockTime))
	}
	if c.exposed() {
		warnings = append(warnings, fmt.Sprintf("JSON-RPC listens on %s. Whoever reaches it can sign with the accounts above. The dashboard stays on loopback.", c.Host))
	}
	return warnings
}

func describeCache(s statecache.Settings) string {
	code := report.Number(float64(s.CodeBytes)/(1<<20)) + " MiB of code"
	if s.CodeBytes%(1<<20) == 0 {
		code = fmt.Sprintf("%d MiB of code", s.CodeBytes>>20)
	}
	switch {
	case s.Capacity == 0:
		return "none"
	case s.Policy == statecache.Recent:
		return fmt.Sprintf("the accesses of the last %s, %s", report.CountOf(s.RecentBlocks, "block"), code)
	}
	return fmt.Sprintf("%s (%s), %s", report.CountOf(s.Capacity, "entry"), s.Policy, code)
}

func describeLoad(c Config) string {
	if c.Fork.Replay {
		return "the upstream's following blocks"
	}
	if c.TPS == 0 {
		return "none"
	}
	rate := fmt.Sprintf("%v transactions", c.TPS)
	if c.TPS == 1 {
		rate = "1 transaction"
	}
	return fmt.Sprintf("%s a second from %s, seed %d", rate, report.CountOf(c.Accounts, "other account"), c.Seed)
}

func (s *screen) block(b, rival *Block, forks int, laggards []string, saving bool) {
	if s.blocks%headingEvery == 0 {
		heading := fmt.Sprintf(lineFormat, "height", s.names, "producer", "txs", "hit rate", "  witness", "stateless", "saved", "forks")
		s.line("\n%s", s.paint(bold, heading))
	}
	s.blocks++
	saved := report.Missing
	if saving {
		saved = share(b.StatelessBytes-b.ShallowBytes, b.StatelessBytes)
	}
	text := fmt.Sprintf(lineFormat, fmt.Sprint(b.Number), s.names, b.Producer, fmt.Sprint(b.Transactions),
		share(b.Hits, b.Accesses),
		s.paint(green, fmt.Sprintf("%9s", report.Bytes(b.ShallowBytes))), report.Bytes(b.StatelessBytes),
		saved, fmt.Sprint(forks))
	if rival != nil {
		text += s.paint(yellow, "  rivals "+rival.Producer)
		if b.Fork == LateFork {
			text += s.paint(yellow, ", whose block was late")
		}
	}
	if len(laggards) > 0 {
		text += s.paint(yellow, "  "+strings.Join(laggards, ", "))
	}
	s.line("%s", text)
}

func (s *screen) wantsDelays() bool { return s.blocks > 0 && s.blocks%delaysEvery == 0 }

// delays shows those since the last such line.
func (s *screen) delays(roles []RoleDelay) {
	var parts []string
	for _, r := range roles {
		parts = append(parts, fmt.Sprintf("%s %s (%s)", r.Role, report.Seconds(r.P50), report.Seconds(r.Max)))
	}
	if len(parts) > 0 {
		s.line("%s", s.paint(cyan, strings.Repeat(" ", 10)+"median (max) delay: "+strings.Join(parts, ", ")))
	}
}

func (s *screen) note(text string) {
	s.line("%s", s.paint(yellow, strings.Repeat(" ", 7)+"*  "+text))
}

func share(part, whole int) string {
	if whole == 0 {
		return report.Missing
	}
	return report.Percent(float64(part) / float64(whole))
}
