package rpcapi

import (
	"errors"
	"fmt"

	"github.com/ethereum/go-ethereum/accounts/abi"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core/history"
	"github.com/ethereum/go-ethereum/core/vm"
)

// Clients match on the codes and the wording of errors, which are therefore
// go-ethereum's throughout this package.
const (
	codeReverted      = 3
	codeNotMinedYet   = 4
	codeInvalidParams = -32602
)

var (
	errPruned       = &history.PrunedHistoryError{}
	errNotCanonical = errors.New("hash is not currently canonical")
	errPendingLogs  = invalidParams("pending logs are not supported")
	errBlockRange   = invalidParams("invalid block range params")
	errTimeout      = fmt.Errorf("execution aborted (timeout = %v)", CallTimeout)
)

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

func invalidParams(format string, args ...any) error {
	return &codedError{code: codeInvalidParams, message: fmt.Sprintf(format, args...)}
}

// explainRevert adds a contract's output to err, if err says that it reverted.
func explainRevert(err error, output []byte) error {
	if !errors.Is(err, vm.ErrExecutionReverted) {
		return err
	}
	message := vm.ErrExecutionReverted.Error()
	if reason, err := abi.UnpackRevert(output); err == nil {
		message += ": " + reason
	}
	return &codedError{codeReverted, message, hexutil.Encode(output)}
}
