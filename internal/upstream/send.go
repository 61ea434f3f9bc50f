package upstream

import (
	"context"
	"errors"
	"regexp"

	"github.com/ethereum/go-ethereum/common/hexutil"
)

var saysKnown = regexp.MustCompile(`(?i)already.?known|known transaction`)

// SendRawTransaction passes on a transaction in its network form, with any
// blobs. If an upstream judges it and says no, the error is that *Refusal
// itself, and no other upstream is asked.
func (c *Client) SendRawTransaction(ctx context.Context, raw []byte) error {
	var refusal *Refusal
	mayHaveArrived := false // in an earlier try, whose answer was lost
	err := c.ask(ctx, func(ctx context.Context, up caller) error {
		_, err := up.call(ctx, "eth_sendRawTransaction", hexutil.Bytes(raw))
		f, failed := errors.AsType[*failure](err)
		switch {
		case !failed:
			return nil
		case f.reply == nil:
			mayHaveArrived = mayHaveArrived || f.kind == passing
			return err
		case f.kind == rateLimited, f.noMethod:
			return err
		case !mayHaveArrived || !saysKnown.MatchString(f.reply.Message):
			refusal = f.reply
		}
		return nil
	})
	if refusal != nil {
		return refusal
	}
	return err
}
