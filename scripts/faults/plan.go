//go:build faults

package faults

import (
	"math/rand/v2"
	"time"
)

type kind string

const (
	kill    kind = "kill"
	wipe    kind = "wipe"
	stop    kind = "stop"
	pause   kind = "pause"
	isolate kind = "isolate" // from all peers, both ways
	sever   kind = "sever"   // from one peer, both ways
	deafen  kind = "deafen"  // nothing reaches it
	mute    kind = "mute"    // nothing that it sends arrives
	noCalls kind = "no-calls-in"
	noDials kind = "no-calls-out"
	lossy   kind = "lossy"
)

// target is a role, since who leads is not up to the seed.
type target string

const (
	leader   target = "leader"
	follower target = "follower"
	everyone target = "all"
	same     target = "same" // as the fault before
)

type fault struct {
	kind   kind
	target target
	pick   int           // chooses among the nodes that fit
	hold   time.Duration // until the next fault, or the first repair
}

// episode is faults that overlap, and are then repaired.
type episode struct {
	faults []fault
	// calm makes it wait for a healthy cluster. Otherwise it strikes one that is recovering.
	calm    bool
	lead    time.Duration // of traffic before the first fault
	repairs []int         // the order
	stagger time.Duration // between repairs
}

// plan draws episodes with that many faults in all.
func plan(r *rand.Rand, faults int, lease time.Duration) (episodes []episode) {
	upTo := func(d time.Duration) time.Duration { return time.Duration(r.Int64N(int64(d))) }
	for faults > 0 {
		e := episode{calm: r.IntN(3) > 0, lead: lease/4 + upTo(lease/2), stagger: upTo(lease / 4)}
		size := min(oneOf(r, 1, 1, 2, 2, 3), faults)
		for wiped := false; len(e.faults) < size; {
			f := fault{
				kind:   oneOf(r, kill, kill, kill, wipe, wipe, stop, stop, pause, pause, pause, isolate, isolate, sever, deafen, mute, noCalls, noDials, lossy, lossy),
				target: oneOf(r, leader, leader, leader, follower, follower, follower, same, everyone),
				pick:   r.IntN(1 << 16), hold: upTo(lease / 2),
			}
			if f.kind == wipe && (wiped || f.target == everyone) || f.target == same && len(e.faults) == 0 {
				continue
			}
			if f.kind == wipe { // the last wiped node must be a voter again first
				wiped, e.calm = true, true
			}
			if len(e.faults) == size-1 { // on either side of the lease's end
				f.hold = upTo(2 * lease)
			}
			e.faults = append(e.faults, f)
		}
		e.repairs = r.Perm(size)
		episodes, faults = append(episodes, e), faults-size
	}
	return episodes
}

func oneOf[T any](r *rand.Rand, choices ...T) T { return choices[r.IntN(len(choices))] }
