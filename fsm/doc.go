// Package fsm is the replicated state: keys, policy, ledgers and boots, the
// commands that change them, and their stored formats.
//
// The same commands in the same order give the same state on every node. So
// nothing here reads a clock, draws a random number or depends on map order:
// times, ids and hashes arrive in commands.
//
// The caller must:
//
//   - call [State.Apply] from one goroutine; any number may read;
//   - check a command's sizes and spellings before proposing it. Apply checks
//     only what depends on the state, so that a later release can loosen a
//     bound without changing how an old log replays;
//   - stop, and never skip the entry, when [Decode] fails;
//   - treat everything that a read returns as immutable.
package fsm
