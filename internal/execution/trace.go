package execution

import "github.com/ethereum/go-ethereum/core/tracing"

// Trace shows a tracer all that runs in the block from now on. Nil ends that.
func (b *Block) Trace(hooks *tracing.Hooks) {
	b.evm.Config.Tracer, b.state.onLog = hooks, nil
	if hooks != nil {
		b.state.onLog = hooks.OnLog
	}
}
