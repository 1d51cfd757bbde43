// Package cluster runs one node: Raft, gossip, forwarding, leases and the
// settle loop.
//
// A caller decides from a [View], which a node gives out only while it holds a
// lease, and changes the state with [Node.Write], which returns only once no
// node can decide from the older state. Together they keep the first promise:
// acknowledged means everywhere.
//
// Each mechanism is a package under internal, and [Node] only wires them.
package cluster
