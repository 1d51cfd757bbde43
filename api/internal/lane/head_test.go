package lane

import (
	"bufio"
	"fmt"
	"net/http"
	"strings"
	"testing"
)

func describe(r *http.Request) string {
	return fmt.Sprintf("%q %q %#v %q %q %q %d %q %t", r.Method, r.RequestURI, *r.URL, r.Proto, r.Host, r.Header, r.ContentLength, r.TransferEncoding, r.Close)
}

// readAlike scans the heads in a text with one scanner, and counts those that it takes.
func readAlike(t *testing.T, text string) (taken int) {
	s, l := newScanner(), New(nil, func(*http.Request) bool { return true })
	for whole := range strings.SplitAfterSeq(text, "\r\n\r\n") {
		if !strings.HasSuffix(whole, "\r\n\r\n") {
			break
		}
		got := s.scan(strings.TrimSuffix(whole, "\r\n"))
		if got == nil || !l.fits(got) {
			continue
		}
		taken++
		reader := bufio.NewReader(strings.NewReader(whole))
		want, err := http.ReadRequest(reader)
		if err != nil || reader.Buffered() > 0 {
			t.Fatalf("the lane takes %q, of which net/http leaves %d bytes: %v", whole, reader.Buffered(), err)
		}
		if describe(got) != describe(want) {
			t.Fatalf("%q is read as\n%s, and by net/http as\n%s", whole, describe(got), describe(want))
		}
	}
	return taken
}

// As nginx, Envoy, and a browser behind Caddy send them.
const usualHeads = "GET /v1/auth-request/default?forwarded HTTP/1.1\r\nHost: keytoll\r\nX-Forwarded-Uri: /a?b\r\nX-API-Key: k\r\n\r\n" +
	"POST /v1/forward-auth/default/a%20b?c HTTP/1.1\r\nhost: [::1]:80\r\ncontent-length: 0\r\nx-forwarded-for: a\r\nx-forwarded-for: b\r\n\r\n" +
	"GET /v1/forward-auth/default HTTP/1.1\r\nHost: h\r\nConnection: keep-alive\r\nPragma: no-cache\r\nCache-Control: no-cache\r\nCookie: \xc3\xa9\r\n\r\n"

func TestTheScannerTakesWhatGatewaysSend(t *testing.T) {
	if taken := readAlike(t, usualHeads); taken != 3 {
		t.Errorf("it took %d of 3", taken)
	}
}

// This needs no sockets, so it tries far more heads than the fuzz test of the twin servers.
func FuzzTheScannerAgreesWithReadRequest(f *testing.F) {
	f.Add(usualHeads)
	for _, tc := range oddities {
		if len(tc.text) < readSize {
			f.Add(tc.text)
		}
	}
	f.Fuzz(func(t *testing.T, text string) { readAlike(t, text) })
}
