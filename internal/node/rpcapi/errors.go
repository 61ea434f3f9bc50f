package rpcapi

import (
	"errors"
	"fmt"
	"time"

	"github.com/ethereum/go-ethereum/accounts/abi"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core/vm"
)

// Clients match on the codes and the wording of errors, which are therefore
// go-ethereum's throughout this package.
const (
	codeReverted      = 3
	codeNotMinedYet   = 4
	codeNotFound      = -32001
	codeBusy          = -32005
	codeNoMethod      = -32601
	codeVMError       = -32015
	codeInvalidParams = -32602
	codeInternal      = -32603
	codeLimitExceeded = -38026
	codePruned        = 4444
)

var (
	errNotCanonical = errors.New("hash is not currently canonical")
	errPendingLogs  = invalidParams("pending logs are not supported")
	errBlockRange   = invalidParams("invalid block range params")
)

func timedOut(limit time.Duration) error {
	return fmt.Errorf("execution aborted (timeout = %v)", limit)
}

func pruned(chain Chain) error {
	message := fmt.Sprintf("pruned history unavailable: this node keeps the blocks from %d on", chain.Oldest())
	if first := chain.First(); first > 0 {
		message += fmt.Sprintf("; it is on a fork, so ask the upstream for block %d and earlier ones", first-1)
	}
	return &codedError{code: codePruned, message: message}
}

// codedError reaches the client with a code and data of its own. It must not be wrapped.
type codedError struct {
	code    int
	message string
	data    string
}

func (e *codedError) Error() string  { return e.message }
func (e *codedError) ErrorCode() int { return e.code }

func (e *codedError) ErrorData() any {
	if e.data == "" {
		return nil
	}
	return e.data
}

func coded(code int, format string, args ...any) error {
	return &codedError{code: code, message: fmt.Sprintf(format, args...)}
}

func invalidParams(format string, args ...any) error {
	return coded(codeInvalidParams, format, args...)
}

// explainRevert adds a contract's output to err, if err says that it reverted.
func explainRevert(err error, output []byte) error {
	if !errors.Is(err, vm.ErrExecutionReverted) {
		return err
	}
	return reverted(output)
}

// outputSize is the JSON of what a call returned. A revert's is also shown as a
// reason, in which a byte may be escaped to six.
func outputSize(output []byte, reverted bool) int {
	if reverted {
		return hexSize(output) + 6*len(output)
	}
	return hexSize(output)
}

func reverted(output []byte) *codedError {
	message := vm.ErrExecutionReverted.Error()
	if reason, err := abi.UnpackRevert(output); err == nil {
		message += ": " + reason
	}
	return &codedError{codeReverted, message, hexutil.Encode(output)}
}
