package rpcapi

import (
	"errors"
	"fmt"
	"time"

	"github.com/ethereum/go-ethereum/core/types"
)

// ErrOldHead is the answer to a read of the head while that is past [Config.MaxHeadAge].
var ErrOldHead = errors.New("the head is too old")

// Age returns the whole seconds since a block's timestamp, or 0 if that is yet to come.
func Age(block *types.Header) time.Duration {
	return max(0, time.Since(time.Unix(int64(block.Time), 0)).Truncate(time.Second))
}

// CheckAge says by how much a head is past a limit, if it is. A limit of 0 is none.
func CheckAge(head *types.Header, limit time.Duration) error {
	if age := Age(head); limit > 0 && age > limit {
		return fmt.Errorf("block %d is %v old, and --max-head-age is %v", head.Number, age, limit)
	}
	return nil
}

// latest returns the head, unless it is too old to answer from. Every request that
// means the head, by a tag or by naming no block, gets it here.
func (api *ethAPI) latest() (*types.Header, error) {
	head := api.backend.Head()
	if err := CheckAge(head, api.maxHeadAge); err != nil {
		return nil, fmt.Errorf("%w: %w", ErrOldHead, err)
	}
	return head, nil
}
