package lane

import (
	"net/http"
	"strconv"
	"time"

	"github.com/keytoll/keytoll/api/internal/headers"
)

// reply is an http.ResponseWriter that is sent in one write, and then used again.
type reply struct {
	header     http.Header
	head, body []byte
	date       []byte
	closes     bool // the handler asked for that
}

func (r *reply) reset() {
	clear(r.header)
	r.head, r.body, r.closes = r.head[:0], r.body[:0], false
}

func (r *reply) setDate(now time.Time) { r.date = now.UTC().AppendFormat(r.date[:0], http.TimeFormat) }

func (r *reply) Header() http.Header { return r.header }

func (r *reply) WriteHeader(status int) { r.WriteFields(status, headers.Fields{}) }

// WriteFields is WriteHeader with more headers, which the map must not have.
func (r *reply) WriteFields(status int, more headers.Fields) {
	if len(r.head) > 0 {
		return
	}
	b := strconv.AppendInt(append(r.head, "HTTP/1.1 "...), int64(status), 10)
	b = append(append(b, ' '), http.StatusText(status)...)
	for name, values := range r.header {
		for _, value := range values {
			if name == "Connection" && value == "close" {
				r.closes = true
				continue
			}
			b = appendField(b, name, value)
		}
	}
	for _, f := range more.All() {
		b = appendField(b, f.Name, f.Value)
	}
	r.head = b
}

// appendField keeps a value from starting a header of its own.
func appendField(b []byte, name, value string) []byte {
	b = append(append(append(append(b, "\r\n"...), name...), ": "...), value...)
	added := b[len(b)-len(value):]
	for i, c := range added {
		if c == '\r' || c == '\n' {
			added[i] = ' '
		}
	}
	return b
}

func (r *reply) Write(p []byte) (int, error) {
	r.body = append(r.body, p...)
	return len(p), nil
}

// finish returns the bytes to send. It fails for want of a status, where net/http would make up a 200.
func (r *reply) finish(last bool) (whole []byte, ok bool) {
	if len(r.head) == 0 {
		return nil, false
	}
	b := append(append(r.head, "\r\nDate: "...), r.date...)
	b = strconv.AppendInt(append(b, "\r\nContent-Length: "...), int64(len(r.body)), 10)
	if last {
		b = append(b, "\r\nConnection: close"...)
	}
	r.head = append(append(b, "\r\n\r\n"...), r.body...)
	return r.head, true
}
