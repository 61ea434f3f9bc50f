package upstream

import (
	"context"
	"errors"
	"fmt"

	"github.com/ethereum/go-ethereum/common/hexutil"
)

// Fork is a change of rules that an upstream has scheduled.
type Fork struct {
	// Time is the fork's timestamp, or 0 if it was active at the genesis.
	Time uint64
	// ID is the EIP-2124 checksum of the genesis and of all forks up to this one.
	ID [4]byte
}

// Forks returns an upstream's current fork and, if it has scheduled one, the
// next. They are taken on trust from eth_config (EIP-7910). An upstream that
// lacks the method gives none, and no error.
func (c *Client) Forks(ctx context.Context) ([]Fork, error) {
	const method = "eth_config"
	type config struct {
		ActivationTime uint64
		ForkID         hexutil.Bytes
	}
	return fetch(ctx, c, func(ctx context.Context, up caller) (forks []Fork, err error) {
		answer, err := callFor[struct{ Current, Next *config }](ctx, up, method)
		if errors.Is(err, errUnsupported) {
			return nil, nil
		}
		if err != nil {
			return nil, err
		}
		for _, fork := range []*config{answer.Current, answer.Next} {
			if fork == nil {
				continue
			}
			if len(fork.ForkID) != len(Fork{}.ID) {
				return nil, up.falseAnswer(method, fmt.Errorf("a fork ID has %d bytes", len(fork.ForkID)))
			}
			forks = append(forks, Fork{fork.ActivationTime, [4]byte(fork.ForkID)})
		}
		return forks, nil
	})
}
