package lane

import (
	"net/http"
	"net/textproto"
	"net/url"
	"strconv"
	"strings"

	"golang.org/x/net/http/httpguts"
)

// maxFields is well under the number that the server allows.
const maxFields = 128

// scanner reads heads of the plainest form into one request, whose map and URL it uses again.
// It never refuses a request: what it does not recognize is for net/http to judge.
type scanner struct {
	request http.Request
	values  []string // behind the header map's
}

func newScanner() scanner {
	return scanner{request: http.Request{Proto: "HTTP/1.1", ProtoMajor: 1, ProtoMinor: 1, Header: http.Header{}}}
}

// scan takes a head without its empty line. It returns nil, or what the server would make of it.
func (s *scanner) scan(head string) *http.Request {
	r := &s.request
	clear(r.Header)
	s.values, r.Host, r.ContentLength, r.Close = s.values[:0], "", 0, false

	line, rest, ok := cutLine(head)
	for ok = ok && s.scanStart(line); ok && rest != ""; {
		line, rest, ok = cutLine(rest)
		ok = ok && s.scanField(line)
	}
	// Beside a Pragma, the server may add a Cache-Control of its own.
	if !ok || r.Header["Pragma"] != nil && r.Header["Cache-Control"] == nil {
		return nil
	}
	return r
}

// cutLine reports false for a line that does not end in CRLF.
func cutLine(text string) (line, rest string, ok bool) {
	end := strings.IndexByte(text, '\n')
	if end < 1 || text[end-1] != '\r' {
		return "", "", false
	}
	return text[:end-1], text[end+1:], true
}

func (s *scanner) scanStart(line string) bool {
	r := &s.request
	method, rest, _ := strings.Cut(line, " ")
	target, version, _ := strings.Cut(rest, " ")
	if version != r.Proto {
		return false
	}
	if r.Method = method; r.URL == nil || target != r.RequestURI {
		r.RequestURI = target
		r.URL, _ = url.ParseRequestURI(target) // nil after an error
	}
	return r.URL != nil
}

func (s *scanner) scanField(line string) bool {
	r := &s.request
	name, value, found := strings.Cut(line, ":")
	if !found || len(s.values) == maxFields || !httpguts.ValidHeaderFieldName(name) || !httpguts.ValidHeaderFieldValue(value) {
		return false
	}
	name, value = textproto.CanonicalMIMEHeaderKey(name), textproto.TrimString(value)
	switch name {
	case "Host":
		isFirst := r.Host == ""
		r.Host = value
		return isFirst && value != ""
	case "Content-Length":
		length, err := strconv.ParseUint(value, 10, 63)
		if r.ContentLength = int64(length); err != nil || r.Header[name] != nil {
			return false
		}
	case "Connection":
		r.Close = r.Close || httpguts.HeaderValuesContainsToken([]string{value}, "close")
	case "Transfer-Encoding", "Expect":
		return false
	}
	s.values = append(s.values, value)
	if earlier, end := r.Header[name], len(s.values); earlier == nil {
		r.Header[name] = s.values[end-1 : end : end]
	} else {
		r.Header[name] = append(earlier, value)
	}
	return true
}
