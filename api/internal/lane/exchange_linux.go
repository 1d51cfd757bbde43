package lane

import (
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// exchange sends an answer and receives the next request in two system calls. A plain
// Read makes a third, only to learn that the client has sent nothing yet.
//
// It has to, because Go forgets at each Read that a socket was ready. So an exchange writes from
// inside its Read, and then waits. It can miss only what came before the answer went out: a pipelined
// request, or the end of the stream. The caller finds those with a plain Read, after a short deadline.
type exchange struct {
	tape   *tape
	socket syscall.RawConn
	step   func(fd uintptr) bool // made once, since that allocates
	unsent []byte
}

// newExchange returns nil unless the tape is of a bare socket.
func newExchange(t *tape) *exchange {
	bare, ok := t.socket.(syscall.Conn)
	if !ok {
		return nil
	}
	socket, err := bare.SyscallConn()
	if err != nil {
		return nil
	}
	e := &exchange{tape: t, socket: socket}
	e.step = e.isDone
	return e
}

// run returns what it has not sent, and may read into the tape, which must be empty.
// It reports no error, since a plain Write or Read will meet a lasting one again.
func (e *exchange) run(answer []byte) (unsent []byte) {
	e.unsent = answer
	_ = e.socket.Read(e.step)
	return e.unsent
}

func (e *exchange) isDone(fd uintptr) bool {
	if len(e.unsent) > 0 {
		n, _ := transfer(unix.SYS_SENDTO, fd, e.unsent)
		e.unsent = e.unsent[n:]
		return len(e.unsent) > 0
	}
	n, errno := transfer(unix.SYS_RECVFROM, fd, e.tape.room())
	e.tape.keep(n)
	return errno != unix.EAGAIN
}

// transfer never blocks, so the scheduler need not hear of it.
func transfer(call, fd uintptr, p []byte) (int, syscall.Errno) {
	n, _, errno := unix.RawSyscall6(call, fd, uintptr(unsafe.Pointer(&p[0])), uintptr(len(p)), unix.MSG_DONTWAIT|unix.MSG_NOSIGNAL, 0, 0)
	if errno != 0 {
		return 0, errno
	}
	return int(n), 0
}
