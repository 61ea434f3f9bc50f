package main

import (
	"errors"
	"fmt"
	"strings"

	"github.com/ethereum/go-ethereum/crypto"
	"github.com/urfave/cli/v2"

	"github.com/shallownode/shallownode/internal/formats/stream"
	"github.com/shallownode/shallownode/internal/node"
)

// nodeWallet reads --unlock, by which a devnet hands its nodes their keys, one a line.
func nodeWallet(c *cli.Context) (node.Wallet, error) {
	wallet, path := node.Wallet{Unprotected: c.Bool("rpc-allow-unprotected-txs")}, c.String("unlock")
	if path == "" {
		return wallet, nil
	}
	if !c.Bool("control") {
		return wallet, errors.New("--unlock: only the nodes that a devnet starts sign for accounts")
	}
	text, err := stream.ReadFile(path)
	if err != nil {
		return wallet, fmt.Errorf("--unlock: %w", err)
	}
	for i, digits := range strings.Fields(string(text)) {
		key, err := crypto.HexToECDSA(digits)
		if err != nil {
			return wallet, fmt.Errorf("--unlock: %s:%d: want a private key of 64 hexadecimal digits", path, i+1)
		}
		wallet.Keys = append(wallet.Keys, key)
	}
	return wallet, nil
}
