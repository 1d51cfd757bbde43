package raftnet

import (
	"context"
	"errors"
	"io"
	"time"

	"github.com/hashicorp/raft"
)

var (
	errBehind  = errors.New("this node is past the snapshot already")
	errStalled = errors.New("the leader stopped sending the snapshot")
)

// guardSnapshot keeps Raft from installing a snapshot that is older than its
// state. TCP can deliver one long after the leader gave up on it and sent
// another, and by then this node may hold a lease.
func (t *Transport) guardSnapshot(rpc raft.RPC, index uint64) raft.RPC {
	answer := make(chan raft.RPCResponse, 1)
	data, feed := io.Pipe()
	go func() {
		defer context.AfterFunc(t.stream.ctx, func() { _ = data.Close() })()
		pump(feed, rpc.Reader) // the connection is not used again until this returns
		select {
		case a := <-answer:
			if errors.Is(a.Error, errBehind) { // all that the leader needs is that this node has the entries
				a.Response.(*raft.InstallSnapshotResponse).Success, a.Error = true, nil
			}
			rpc.RespChan <- a
		case <-t.stream.ctx.Done():
		}
	}()
	reader := &snapshotReader{from: data, isBehind: func() bool { return index < t.applied() }}
	return raft.RPC{Command: rpc.Command, Reader: reader, RespChan: answer}
}

// pump copies a snapshot, and fails its reader if the sender goes silent. Raft
// reads with no deadline, and takes no other call meanwhile, not even for a vote.
func pump(to *io.PipeWriter, from io.Reader) {
	buffer := make([]byte, 64<<10)
	for {
		stalled := time.AfterFunc(ioTimeout, func() { to.CloseWithError(errStalled) })
		n, err := from.Read(buffer)
		stalled.Stop()
		_, _ = to.Write(buffer[:n]) // after a stall, the rest is discarded
		if err != nil {
			to.CloseWithError(err)
			return
		}
	}
}

// snapshotReader checks at the first read, which is on Raft's own goroutine,
// so that no entry can come between the check and the install.
type snapshotReader struct {
	from     io.Reader
	isBehind func() bool
	checked  bool
}

func (r *snapshotReader) Read(p []byte) (int, error) {
	if !r.checked {
		if r.checked = true; r.isBehind() {
			return 0, errBehind // Raft then reads on, and discards the rest
		}
	}
	return r.from.Read(p)
}
