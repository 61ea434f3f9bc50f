package genesis

import (
	"errors"
	"fmt"
	"math/big"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/ethereum/go-ethereum/params"
)

// Forks returns a chain's whole schedule as terms, named as in a genesis file:
// the block or time of each fork that is scheduled, the blob parameters of
// those forks, and the deposit contract. The "fork schedule" among Terms is only
// a checksum of the moments at which something changes, and does not say what.
//
// Peers compare these, and a data directory does not: it must outlive a release
// that schedules another fork.
func Forks(config *params.ChainConfig) (forks Terms) {
	config, scheduled := withoutImpliedEIP170(config), make(map[string]bool)
	// By reflection, so that a fork which go-ethereum adds cannot be forgotten.
	for field, value := range reflect.ValueOf(config).Elem().Fields() {
		name := jsonName(field)
		switch at := value.Interface().(type) {
		case *big.Int:
			if at != nil && strings.HasSuffix(name, "Block") {
				forks = append(forks, Term{name, at.String()})
			}
		case *uint64:
			if at != nil {
				forks, scheduled[name] = append(forks, Term{name, strconv.FormatUint(*at, 10)}), true
			}
		}
	}
	if config.BlobScheduleConfig != nil {
		for field, value := range reflect.ValueOf(config.BlobScheduleConfig).Elem().Fields() {
			name := jsonName(field)
			if blobs, _ := value.Interface().(*params.BlobConfig); blobs != nil && scheduled[name+"Time"] {
				forks = append(forks, Term{"blobSchedule." + name, fmt.Sprintf("%d/%d/%d", blobs.Target, blobs.Max, blobs.UpdateFraction)})
			}
		}
	}
	if config.DAOForkBlock != nil {
		forks = append(forks, Term{"daoForkSupport", strconv.FormatBool(config.DAOForkSupport)})
	}
	return append(forks, Term{"depositContractAddress", fmt.Sprintf("%#x", config.DepositContractAddress[:])})
}

// withoutImpliedEIP170 leaves EIP-170 out where it begins with EIP-158, as it does
// in a config that does not mention it. Peers that have no name for it then agree.
func withoutImpliedEIP170(config *params.ChainConfig) *params.ChainConfig {
	start := config.EIP170Block
	if config.EIP170Time != nil && *config.EIP170Time == 0 {
		start = new(big.Int)
	}
	if start == nil || config.EIP158Block == nil || start.Cmp(config.EIP158Block) != 0 {
		return config
	}
	implied := *config
	implied.EIP170Block, implied.EIP170Time = nil, nil
	return &implied
}

func jsonName(field reflect.StructField) string {
	name, _, _ := strings.Cut(field.Tag.Get("json"), ",")
	return name
}

// CompareForks returns an error that names what differs between two results of
// Forks. Unlike among other terms, one that only they have is a difference too.
func CompareForks(ours, theirs Terms) error {
	err := ours.Compare(theirs)
	for _, term := range theirs {
		if !slices.ContainsFunc(ours, func(t Term) bool { return t.Name == term.Name }) {
			return errors.Join(err, fmt.Errorf("its %.40q is %.66q, and we have none", term.Name, term.Value))
		}
	}
	return err
}
