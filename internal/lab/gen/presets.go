package gen

import (
	"fmt"
	"strings"
)

// Presets lists the names that Preset knows.
func Presets() []string {
	return []string{"mainnet", "zipf", "mandelbrot-zipf", "drift", "storage-heavy", "generic", "storage-light"}
}

// Preset returns the settings of a named trace, with seed 1 and 200 blocks.
func Preset(name string) (TraceSettings, error) {
	switch name {
	case "mainnet":
		return mainnet(), nil
	case "zipf":
		return skewed(0, 0), nil
	case "mandelbrot-zipf":
		return skewed(50, 0), nil
	case "drift":
		return skewed(0, 250), nil
	case "storage-heavy":
		return hotPools(0.70), nil
	case "generic":
		return hotPools(0.40), nil
	case "storage-light":
		return hotPools(0.15), nil
	}
	return TraceSettings{}, fmt.Errorf("unknown preset %q: want one of %s", name, strings.Join(Presets(), ", "))
}

// mainnet is fitted to the access lists of blocks 20,615,532 to 20,615,581.
// docs/gen.md shows the fit.
func mainnet() TraceSettings {
	return TraceSettings{
		Seed: 1, Blocks: 200,
		Transactions: 157, Spread: 0.5, Uses: 11.4, Storage: 0.81, Run: 13.5, Repeats: 0.35,
		Accounts:      Pool{Size: 100_000, Exponent: 0.86, Cold: 0.1},
		Contracts:     Pool{Size: 50_000, Exponent: 1.11, Shift: 0.6},
		Slots:         Pool{Size: 10_000, Exponent: 1.16, Shift: 3.7, Cold: 0.1},
		DriftEvery:    10,
		AccountWrites: 0.78, SlotWrites: 0.32, SlotDeletes: 0.03,
	}
}

// skewed uses accounts alone, so that its keys follow the distribution exactly.
func skewed(shift float64, drift int) TraceSettings {
	s := hotPools(0)
	s.Accounts = Pool{Size: 100_000, Exponent: 0.8, Shift: shift}
	s.Drift = drift
	return s
}

// hotPools follows Perogamvros's workloads. The share of storage is from that
// study; the sizes and skews of the pools are ours.
func hotPools(storage float64) TraceSettings {
	return TraceSettings{
		Seed: 1, Blocks: 200,
		Transactions: 150, Uses: 10, Storage: storage, Run: 4,
		Accounts:      Pool{Size: 10_000, Exponent: 0.8, Cold: 0.2},
		Contracts:     Pool{Size: 1_000, Exponent: 0.8},
		Slots:         Pool{Size: 100, Exponent: 1.2, Cold: 0.2},
		DriftEvery:    10,
		AccountWrites: 0.5, SlotWrites: 0.3, SlotDeletes: 0.03,
	}
}
