package lane

import (
	"bufio"
	"crypto/tls"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/keytoll/keytoll/api/internal/headers"
)

func isFast(r *http.Request) bool { return strings.HasPrefix(r.URL.Path, "/fast") }

func inLane(w http.ResponseWriter) bool {
	_, ok := w.(*reply)
	return ok
}

func newServer(t testing.TB, handler http.Handler) *httptest.Server {
	s := httptest.NewUnstartedServer(handler)
	s.Config.ReadTimeout, s.Config.WriteTimeout, s.Config.IdleTimeout = time.Minute, time.Minute, time.Minute
	s.Config.MaxHeaderBytes, s.Config.ErrorLog = 64<<10, log.New(io.Discard, "", 0)
	t.Cleanup(s.Close)
	return s
}

func start(t testing.TB, handler http.HandlerFunc) (*Lane, *httptest.Server) {
	l := New(handler, isFast)
	s := newServer(t, l)
	s.Start()
	return l, s
}

// client is one connection.
type client struct {
	net.Conn
	t       testing.TB
	answers *bufio.Reader
}

func dial(t testing.TB, s *httptest.Server) *client {
	conn, err := net.Dial("tcp", s.Listener.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	if s.TLS != nil {
		conn = tls.Client(conn, &tls.Config{RootCAs: s.Client().Transport.(*http.Transport).TLSClientConfig.RootCAs, ServerName: "example.com"})
	}
	t.Cleanup(func() { _ = conn.Close() })
	_ = conn.SetDeadline(time.Now().Add(30 * time.Second))
	return &client{conn, t, bufio.NewReader(conn)}
}

func get(path string) string { return "GET " + path + " HTTP/1.1\r\nHost: h\r\n\r\n" }

func (c *client) send(text string) *client {
	if _, err := io.WriteString(c, text); err != nil {
		c.t.Fatal(err)
	}
	return c
}

type answer struct {
	header http.Header
	body   string
	closes bool
}

func (c *client) answer() answer {
	c.t.Helper()
	r, err := http.ReadResponse(c.answers, nil)
	if err != nil {
		c.t.Fatal(err)
	}
	defer func() { _ = r.Body.Close() }()
	body, err := io.ReadAll(r.Body)
	if err != nil {
		c.t.Fatal(err)
	}
	return answer{r.Header, string(body), r.Close}
}

func (c *client) expectClosed() {
	c.t.Helper()
	if rest, err := io.ReadAll(c.answers); err != nil || len(rest) > 0 {
		c.t.Errorf("the connection did not just close: %q, %v", rest, err)
	}
}

func TestAConnectionMovesInAndOut(t *testing.T) {
	for _, secure := range []bool{false, true} {
		s := newServer(t, New(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			w.WriteHeader(http.StatusOK)
			_, _ = fmt.Fprint(w, inLane(w), r.TLS != nil, " ", r.RemoteAddr, " ", r.Context().Value(http.LocalAddrContextKey))
		}), isFast))
		if secure {
			s.StartTLS()
		} else {
			s.Start()
		}
		c := dial(t, s)
		for _, path := range []string{"/slow", "/fast", "/fast", "/slow", "/slow", "/fast", "/slow", "/fast"} {
			want := fmt.Sprint(path == "/fast", secure, " ", c.LocalAddr(), " ", c.RemoteAddr())
			if got := c.send(get(path)).answer().body; got != want {
				t.Errorf("%s: got %q, want %q", path, got, want)
			}
		}
	}
}

func TestAnAnswerIsWholeAndKeepsNothingOfTheLast(t *testing.T) {
	_, s := start(t, func(w http.ResponseWriter, r *http.Request) {
		for name, values := range r.URL.Query() {
			w.Header()[name] = values
		}
		w.WriteHeader(http.StatusOK)
		_, _ = io.WriteString(w, r.URL.Query().Get("Text"))
	})
	c := dial(t, s)
	a := c.send(get("/fast?Text=a%0D%0AAdmin:+1")).answer()
	if _, err := http.ParseTime(a.header.Get("Date")); err != nil || a.header.Get("Text") != "a  Admin: 1" || a.body != "a\r\nAdmin: 1" || a.closes {
		t.Errorf("got %+v", a)
	}
	if a = c.send(get("/fast?Connection=close")).answer(); len(a.header["Text"]) > 0 || a.body != "" || !a.closes {
		t.Errorf("got %+v", a)
	}
	c.expectClosed()
}

func TestFieldsAreSentBesideTheMap(t *testing.T) {
	_, s := start(t, func(w http.ResponseWriter, r *http.Request) {
		var fields headers.Fields
		if text := r.URL.Query().Get("text"); text != "" {
			fields.Add("Text", text)
		}
		w.Header().Set("Mapped", "1")
		w.(*reply).WriteFields(http.StatusOK, fields)
	})
	c := dial(t, s)
	if a := c.send(get("/fast?text=a%0D%0AAdmin:+1")).answer(); a.header.Get("Text") != "a  Admin: 1" || a.header.Get("Mapped") != "1" {
		t.Errorf("got %+v", a)
	}
	if a := c.send(get("/fast")).answer(); len(a.header["Text"]) > 0 {
		t.Errorf("got %+v", a)
	}
}

func TestAFailedHandlerNeverReadsAsA200(t *testing.T) {
	_, s := start(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/fast/panic" {
			w.WriteHeader(http.StatusOK)
			panic("a bug")
		}
	})
	dial(t, s).send(get("/fast/panic")).expectClosed()
	dial(t, s).send(get("/fast/silent")).expectClosed()
}

func TestAWaitEndsWhenItsClientLeaves(t *testing.T) {
	left := make(chan struct{})
	_, s := start(t, func(_ http.ResponseWriter, r *http.Request) {
		<-r.Context().Done()
		close(left)
	})
	_ = dial(t, s).send(get("/fast")).Close()
	select {
	case <-left:
	case <-time.After(30 * time.Second):
		t.Error("the request is still waiting")
	}
}

func TestAWatchedConnectionLosesNothing(t *testing.T) {
	waiting := make(chan struct{}, 3)
	_, s := start(t, func(w http.ResponseWriter, r *http.Request) {
		waiting <- struct{}{}
		select {
		case <-r.Context().Done():
		case <-time.After(2 * watchAfter):
			w.WriteHeader(http.StatusOK)
			_, _ = io.WriteString(w, r.URL.Path)
		}
	})
	c := dial(t, s).send(get("/fast/1"))
	<-waiting
	got := c.send(get("/fast/2")).answer().body + c.answer().body
	if got += c.send(get("/fast/3")).answer().body; got != "/fast/1/fast/2/fast/3" {
		t.Errorf("got %q", got)
	}
}

func TestTimeouts(t *testing.T) {
	const short = 500 * time.Millisecond
	for name, tc := range map[string]struct {
		read, idle time.Duration
		then       string
	}{
		"idle":        {time.Minute, short, ""},
		"half a head": {short, time.Minute, "GET /fast HTTP/1.1\r\n"},
		"half a body": {short, time.Minute, "POST /fast HTTP/1.1\r\nHost: h\r\nContent-Length: 9\r\n\r\nhalf"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := newServer(t, New(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				if body, _ := io.ReadAll(r.Body); int64(len(body)) == r.ContentLength {
					w.WriteHeader(http.StatusOK)
				}
			}), isFast))
			s.Config.ReadTimeout, s.Config.IdleTimeout = tc.read, tc.idle
			s.Config.ReadHeaderTimeout = 10 * short // the first request must make it, however slow the machine
			s.Start()
			c := dial(t, s).send(get("/fast") + tc.then)
			c.answer()
			c.expectClosed()
		})
	}
}

func TestStopWaitsForRequestsAndNotForIdleConnections(t *testing.T) {
	began, finish, stopped := make(chan struct{}), make(chan struct{}), make(chan struct{})
	l, s := start(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/fast/busy" {
			close(began)
			<-finish
		}
		w.WriteHeader(http.StatusOK)
	})
	idle, busy := dial(t, s).send(get("/fast")), dial(t, s).send(get("/fast/busy"))
	idle.answer()
	<-began
	go func() {
		l.Stop()
		close(stopped)
	}()
	idle.expectClosed()
	select {
	case <-stopped:
		t.Error("Stop did not wait for the request")
	default:
	}
	close(finish)
	if !busy.answer().closes {
		t.Error("the last answer does not say that it is")
	}
	<-stopped
}
