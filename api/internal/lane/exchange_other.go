//go:build !linux

package lane

// exchange is only for Linux. Elsewhere a connection writes and reads as usual.
type exchange struct{}

func newExchange(*tape) *exchange { return nil }

func (*exchange) run(answer []byte) (unsent []byte) { return answer }
