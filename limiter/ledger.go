package limiter

const (
	// smallLimit is the size below which nothing is granted ahead: 1% of it
	// would save no round trips.
	smallLimit = 200
	// freeShares makes grants shrink as a limit runs out, so that the last
	// units are free for whichever node is asked.
	freeShares = 8
	// recallPauseMs is how long a recall stops new grants. Without it, busy
	// nodes would take back what a costly request is waiting for.
	recallPauseMs = 2000
)

// mostHeld is what one node may hold of a limit, and so what a crash can lose.
func mostHeld(size int64) int64 {
	if size < smallLimit {
		return 0
	}
	return size / 100
}

// grantable is how much of want a node may get on top of what it holds.
func grantable(want, holds, free, size int64) int64 {
	return max(min(want, mostHeld(size)-holds, free/freeShares), 0)
}

// Holding is the allowance that one boot of a node has not accounted for.
type Holding struct {
	_      struct{} `cbor:",toarray"`
	Boot   uint64
	Amount int64
}

// Ledger accounts for one quota in one period. Units leave it only while
// Used + Lost + everything held stays within the limit.
//
// Methods replace Held and never write into it, so a copy of a Ledger can be
// changed while others read the original.
type Ledger struct {
	_            struct{} `cbor:",toarray"`
	Name         string
	Window       Window
	Period       int32
	Used         int64
	Lost         int64
	Held         []Holding
	RecalledAtMs int64
}

// Remaining is what is not known to be gone. Nodes may hold part of it.
func (l *Ledger) Remaining(size int64) int64 { return max(size-l.Used-l.Lost, 0) }

// Free is what nobody has used, lost or holds.
func (l *Ledger) Free(size int64) int64 { return max(l.Remaining(size)-sumHeld(l.Held), 0) }

func sumHeld(held []Holding) (sum int64) {
	for _, h := range held {
		sum += h.Amount
	}
	return sum
}

// AllHeld is what all boots hold.
func (l *Ledger) AllHeld() int64 { return sumHeld(l.Held) }

// HeldBy is what one boot holds.
func (l *Ledger) HeldBy(boot uint64) int64 { return heldBy(l.Held, boot) }

func heldBy(held []Holding, boot uint64) int64 {
	for _, h := range held {
		if h.Boot == boot {
			return h.Amount
		}
	}
	return 0
}

func (l *Ledger) setHeld(boot uint64, amount int64) {
	if amount == l.HeldBy(boot) {
		return
	}
	held := make([]Holding, 0, len(l.Held)+1)
	for _, h := range l.Held {
		if h.Boot != boot {
			held = append(held, h)
		}
	}
	if amount > 0 {
		held = append(held, Holding{Boot: boot, Amount: amount})
	}
	if len(held) == 0 {
		held = nil
	}
	l.Held = held
}

// Settle books what a boot spent and handed back.
func (l *Ledger) Settle(boot uint64, r *Report) {
	l.Used = max(Sum(l.Used, r.Spent+r.Unheld), 0)
	l.setHeld(boot, max(l.HeldBy(boot)-r.Spent-r.Returned, 0))
}

// GrantBeside gives a boot as much of want as it may hold, beside what open holds
// have set aside, and returns that amount.
func (l *Ledger) GrantBeside(onHold int64, boot uint64, want, size, nowMs int64) int64 {
	if nowMs < l.RecalledAtMs+recallPauseMs {
		return 0
	}
	holds := l.HeldBy(boot)
	amount := grantable(want, holds, l.Free(size)-onHold, size)
	l.setHeld(boot, holds+amount)
	return amount
}

// Lose turns what a boot held into lost, and returns that amount. It never
// becomes free, because it may have been spent.
func (l *Ledger) Lose(boot uint64) int64 {
	amount := l.HeldBy(boot)
	l.Lost += amount
	l.setHeld(boot, 0)
	return amount
}
