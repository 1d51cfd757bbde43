// Package intake lets a node's writes into the log no faster than they are applied.
//
// One goroutine applies the log, and every lease waits for it. So only a short
// window of work is let in at a time, going by how long the latest entries of
// each kind took. The other writes wait here, where they delay no lease, in one
// lane for each caller and kind. The lane that has had the least time goes next.
//
// A lane may hold as much memory, and as much waiting work, as it leaves free. Past
// that its writes are refused. So the heaviest is refused first, and however many
// are heavy, there is room for a light one.
package intake
