package lane

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"
)

// twin is a server that notes what its handler is given. With and without the
// lane, the same bytes must give it the same requests.
type twin struct {
	server *httptest.Server
	mu     sync.Mutex
	seen   []string
	fast   int
}

func newTwin(t testing.TB, withLane bool) *twin {
	w := &twin{}
	if w.server = newServer(t, w); withLane {
		l := New(w, isFast)
		l.patience, w.server.Config.Handler = 2*time.Millisecond, l // most connections here end just after a request
	}
	w.server.Start()
	return w
}

func (t *twin) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body)
	t.mu.Lock()
	defer t.mu.Unlock()
	t.seen = append(t.seen, fmt.Sprintf("%q %q %q %q %q %d %q", r.Method, r.Host, r.URL, r.Proto, r.Header, r.ContentLength, body))
	if inLane(w) {
		t.fast++
	}
	w.WriteHeader(http.StatusOK)
}

var statusLine = regexp.MustCompile(`HTTP/1\.\d \d{3}`)

// play sends a connection's bytes in pieces, and returns the requests and the statuses that came of them.
func (t *twin) play(tb testing.TB, text string, piece int) (seen, statuses []string, fast int) {
	c := dial(tb, t.server)
	for chunk := range slices.Chunk([]byte(text), piece) {
		_, _ = c.Write(chunk) // the server may have refused already
	}
	_ = c.Conn.(*net.TCPConn).CloseWrite()
	answers, _ := io.ReadAll(c)
	t.mu.Lock()
	defer t.mu.Unlock()
	seen, fast, t.seen, t.fast = t.seen, t.fast, nil, 0
	return seen, statusLine.FindAllString(string(answers), -1), fast
}

func post(path, header, body string) string {
	return "POST " + path + " HTTP/1.1\r\nHost: h\r\n" + header + "\r\n\r\n" + body
}

// Each is sent between two plain requests. fast is how many of them all the lane answers.
var oddities = []struct {
	name, text string
	fast       int
}{
	{"plain", get("/fast?a=b"), 3},
	{"another route", get("/slow"), 2},
	{"a body", post("/fast", "Content-Length: 4", "body"), 3},
	{"a line end after a body", post("/fast", "Content-Length: 4", "body\r\n"), 3},
	{"a request inside a body", post("/fast", fmt.Sprint("Content-Length: ", len(get("/fast/hidden"))), get("/fast/hidden")), 3},
	{"a body that swallows the rest", post("/fast", "Content-Length: 999", "short"), 2},
	{"a large body", post("/fast", fmt.Sprint("Content-Length: ", maxBody+1), strings.Repeat("x", maxBody+1)), 2},
	{"chunks", post("/fast", "Transfer-Encoding: chunked", "4\r\nbody\r\n0\r\n\r\n"), 2},
	{"chunks and a length", post("/fast", "Content-Length: 3\r\nTransfer-Encoding: chunked", "4\r\nbody\r\n0\r\n\r\n"), 2},
	{"two lengths", post("/fast", "Content-Length: 0\r\nContent-Length: 4", "body"), 1},
	{"a space before the colon", post("/fast", "Content-Length : 4", "body"), 1},
	{"an unknown encoding", post("/fast", "Transfer-Encoding: gzip", ""), 1},
	{"100-continue", post("/fast", "Content-Length: 4\r\nExpect: 100-continue", "body"), 2},
	{"a folded header", post("/fast", "A: b\r\n c", ""), 3},
	{"a control character", post("/fast", "A: b\x00c", ""), 1},
	{"a long head", post("/fast", "Cookie: "+strings.Repeat("x", 2*maxHead), ""), 3},
	{"bare line feeds", "GET /fast HTTP/1.1\nHost: h\n\n", 3},
	{"no host", "GET /fast HTTP/1.1\r\n\r\n", 1},
	{"a bad host", "GET /fast HTTP/1.1\r\nHost: a b\r\n\r\n", 1},
	{"a whole URL and no host", "GET http://h/fast HTTP/1.1\r\n\r\n", 1},
	{"HEAD", "HEAD /fast HTTP/1.1\r\nHost: h\r\n\r\n", 2},
	{"CONNECT to a path", "CONNECT /fast HTTP/1.1\r\nHost: h\r\n\r\n", 1},
	{"CONNECT to a host", "CONNECT h:443 HTTP/1.1\r\nHost: h:443\r\n\r\n", 1},
	{"a method of the future", "QUERY /fast HTTP/1.1\r\nHost: h\r\n\r\n", 2},
	{"HTTP/1.0", "GET /fast HTTP/1.0\r\nConnection: keep-alive\r\n\r\n", 2},
	{"a wish to close", post("/fast", "Connection: close", ""), 1},
	{"a repeated header", post("/fast", "A: b\r\nb:\t\xff \r\na:", ""), 3},
	{"a pragma", post("/fast", "Pragma: no-cache", ""), 3},
	{"a signed length", post("/fast", "Content-Length: +4", "body"), 1},
	{"two hosts", post("/fast", "Host: h", ""), 1},
	{"an empty host before another", "GET /fast HTTP/1.1\r\nHost:\r\nHost: h\r\n\r\n", 1},
	{"too many headers", post("/fast", strings.Repeat("A:\r\n", http.DefaultMaxHeaderValueCount)+"A:", ""), 1},
	{"a bad escape", get("/fast/%zz"), 1},
	{"not HTTP", "hello\r\n", 1},
}

func TestTheLaneAgreesWithTheServer(t *testing.T) {
	plain, laned := newTwin(t, false), newTwin(t, true)
	for _, tc := range oddities {
		for _, piece := range []int{1 << 20, 7} {
			text := get("/fast/first") + tc.text + get("/fast/last")
			want, wantStatuses, _ := plain.play(t, text, piece)
			got, statuses, fast := laned.play(t, text, piece)
			if !slices.Equal(got, want) || fast != tc.fast {
				t.Errorf("%s: the handler got %.200q, %d in the lane; want %.200q and %d", tc.name, got, fast, want, tc.fast)
			}
			// A refusal can be lost to a reset while the client is still sending.
			if piece > len(text) && !slices.Equal(statuses, wantStatuses) {
				t.Errorf("%s: got %q, want %q", tc.name, statuses, wantStatuses)
			}
		}
	}
}

func FuzzTheLaneAgreesWithTheServer(f *testing.F) {
	for _, tc := range oddities {
		if len(tc.text) < readSize {
			f.Add(tc.text+get("/fast"), uint8(255))
		}
	}
	plain, laned := newTwin(f, false), newTwin(f, true)
	f.Fuzz(func(t *testing.T, text string, piece uint8) {
		want, _, _ := plain.play(t, get("/fast")+text, int(piece)+1)
		if got, _, _ := laned.play(t, get("/fast")+text, int(piece)+1); !slices.Equal(got, want) {
			t.Errorf("the handler got %q, want %q", got, want)
		}
	})
}
