package rpcapi

import (
	"context"
	"errors"
	"time"

	"github.com/ethereum/go-ethereum/core/types"
)

const (
	// maxAnswerBytes bounds the JSON of one method's answer.
	maxAnswerBytes = 64 << 20
	// answerCopies is how many times an answer is in memory while it is encoded: as
	// values, in a buffer that doubles, and as the result.
	answerCopies = 4
	// readTimeout caps the time of a method that reads no state.
	readTimeout = time.Minute
)

var errAnswerTooLarge = coded(codeLimitExceeded,
	"the answer is larger than %d MiB: ask for fewer blocks or logs, or for a trace with less detail", maxAnswerBytes>>20)

// A meter counts the memory of one method against its message's claim, before the
// method uses that memory. Each count is also where the method lets others have
// a turn. After the first that fails, all do, and ctx has ended with that cause.
//
// It is not safe for concurrent use.
type meter struct {
	ctx   context.Context
	stop  context.CancelCauseFunc
	claim *claim

	working  int // bytes that are garbage when the method returns
	encoding int // those of them that only the encoding of the current trace needs
	written  int // bytes of JSON in its answer, estimated
	err      error
}

// metered runs a method for at most a time. One that cannot wait for memory with what
// it holds is dropped, and run again when it may grow. So a method that fails must
// have changed nothing.
func metered[T any](ctx context.Context, api *ethAPI, timeout time.Duration, method func(*meter) (T, error)) (result T, err error) {
	c, found := ctx.Value(claimKey{}).(*claim)
	if !found {
		c = &claim{budget: api.budget}
		defer c.release()
	}
	ctx, cancel := api.limit(ctx, timeout)
	defer cancel()
	for {
		if result, err = attempt(ctx, c, method); !errors.Is(err, errBusy) || ctx.Err() != nil || !c.awaitGrowing(ctx) {
			return result, err
		}
	}
}

func attempt[T any](ctx context.Context, c *claim, method func(*meter) (T, error)) (result T, err error) {
	m := &meter{claim: c}
	m.ctx, m.stop = context.WithCancelCause(ctx)
	defer m.stop(nil)
	if err = m.take(0); err == nil {
		result, err = method(m)
	}
	m.free(m.working)
	if err != nil && m.err != nil {
		m.unwrite(m.written)
		if limit, reached := errors.AsType[*codedError](m.err); reached {
			var none T
			return none, limit
		}
	}
	return result, err
}

func (m *meter) fail(err error) error {
	if m.err == nil && err != nil {
		m.err = err
		m.stop(err)
	}
	return m.err
}

// count adds bytes to the claim, and if that succeeds, units to a total.
func (m *meter) count(bytes int, total *int, units int) error {
	if m.fail(context.Cause(m.ctx)) != nil || m.fail(m.claim.grow(m.ctx, bytes)) != nil {
		return m.err
	}
	*total += units
	return m.fail(m.claim.work(m.ctx))
}

// take counts memory that the method needs while it runs.
func (m *meter) take(bytes int) error { return m.count(bytes, &m.working, bytes) }

func (m *meter) free(bytes int) {
	m.working -= bytes
	m.claim.shrink(bytes)
}

// write counts JSON that the answer will have.
func (m *meter) write(bytes int) error {
	if m.written+bytes > maxAnswerBytes {
		return m.fail(errAnswerTooLarge)
	}
	return m.count(answerCopies*bytes, &m.written, bytes)
}

func (m *meter) unwrite(bytes int) {
	m.written -= bytes
	m.claim.shrink(answerCopies * bytes)
}

// rewrite corrects the estimates that were written since a mark.
func (m *meter) rewrite(mark, bytes int) error {
	excess := m.written - mark - bytes
	m.unwrite(max(excess, 0))
	return m.write(max(-excess, 0))
}

// The sizes of JSON, rounded up.
const (
	hashJSON      = 69
	blockFields   = 2000
	receiptFields = 1200
)

func hexSize(data []byte) int { return 2*len(data) + 5 }

func logSize(log *types.Log) int { return 370 + hashJSON*len(log.Topics) + hexSize(log.Data) }

func receiptSize(receipt *types.Receipt) int { return receiptFields + sum(receipt.Logs, logSize) }

func transactionSize(tx *types.Transaction) int {
	return 900 + 2*len(tx.Data()) + accessListSize(tx.AccessList()) + 350*len(tx.SetCodeAuthorizations()) + hashJSON*len(tx.BlobHashes())
}

func accessListSize(list types.AccessList) int { return 80*len(list) + hashJSON*list.StorageKeys() }

func blockSize(block *types.Block, full bool) int {
	size := blockFields + 150*len(block.Withdrawals())
	if full {
		return size + sum(block.Transactions(), transactionSize)
	}
	return size + hashJSON*len(block.Transactions())
}

func sum[T any](list []T, size func(T) int) (total int) {
	for _, item := range list {
		total += size(item)
	}
	return total
}
