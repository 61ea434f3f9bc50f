package rpcapi

import (
	"bytes"
	"fmt"
	"regexp"
)

const notFound = "does not exist/is not available"

// simulatorMethod matches the error for a method of anvil, Hardhat or Ganache.
// No string in a result can match, because its quotes would be escaped.
var simulatorMethod = regexp.MustCompile(`"message":"the method (?:anvil|hardhat|evm)_(\w*) ` + notFound)

// alternatives say what to use in place of such a method. The first that
// matches its name is given.
var alternatives = []struct {
	name   *regexp.Regexp
	advice string
}{
	{regexp.MustCompile(`(?i)impersonat`), "eth_call and eth_simulateV1 take any sender, and devnet nodes sign for the accounts of --mnemonic"},
	{regexp.MustCompile(`(?i)time`), "wait, or use the block overrides of eth_call and eth_simulateV1"},
	{regexp.MustCompile(`(?i)mine|mining`), "blocks come by the slot, so wait for one, or shorten devnet --block-time"},
	{regexp.MustCompile(`(?i)snapshot|revert|reset|rollback|(dump|load)State`), "copy the --datadir of a stopped devnet and resume from the copy, or try calls out with eth_simulateV1"},
	{regexp.MustCompile(`(?i)balance|code|nonce|storage|erc20`), "start with devnet --alloc FILE, or use the state overrides of eth_call and eth_simulateV1"},
	{regexp.MustCompile(``), "use devnet --alloc FILE to set state, and eth_simulateV1 to try calls out"},
}

// advise adds to each such error in an encoded answer why the method is absent,
// and what to do instead. go-ethereum's server has no handler for unknown
// methods, and the three families are too large and changeable to register.
func advise(answer []byte) []byte {
	if !bytes.Contains(answer, []byte(notFound)) {
		return answer
	}
	return simulatorMethod.ReplaceAllFunc(answer, func(message []byte) []byte {
		name := simulatorMethod.FindSubmatch(message)[1]
		for _, a := range alternatives {
			if a.name.Match(name) {
				return fmt.Appendf(nil, "%s: other nodes validate this chain, so only transactions can change it; %s", message, a.advice)
			}
		}
		return message
	})
}
