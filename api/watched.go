package api

import (
	"io"
	"net/http"

	"github.com/keytoll/keytoll/api/internal/conns"
)

// watchedWriter notes whether an answer has begun, and when it waits for the
// client to read. The socket cannot tell that: in HTTP/2 a handler waits for
// the stream's window while nothing is being written.
type watchedWriter struct {
	http.ResponseWriter
	use   *conns.Use
	begun bool
}

func (w *watchedWriter) WriteHeader(status int) {
	w.begun = true
	w.ResponseWriter.WriteHeader(status)
}

func (w *watchedWriter) Write(b []byte) (int, error) {
	w.begun = true
	w.use.BeginWait()
	defer w.use.EndWait()
	return w.ResponseWriter.Write(b)
}

// FlushError serves http.ResponseController.
func (w *watchedWriter) FlushError() error {
	w.begun = true
	w.use.BeginWait()
	defer w.use.EndWait()
	return http.NewResponseController(w.ResponseWriter).Flush()
}

// Unwrap lets http.ResponseController set deadlines.
func (w *watchedWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }

// watchedBody notes when a request waits for the client to send.
type watchedBody struct {
	io.ReadCloser
	use *conns.Use
}

func (b watchedBody) Read(p []byte) (int, error) {
	b.use.BeginWait()
	defer b.use.EndWait()
	return b.ReadCloser.Read(p)
}

// watchBody returns a copy, because net/http looks at the type of its own
// request's body to decide what becomes of the part that was not read.
func watchBody(r *http.Request, use *conns.Use) *http.Request {
	if r.ContentLength == 0 {
		return r
	}
	watched := *r
	watched.Body = watchedBody{r.Body, use}
	return &watched
}
