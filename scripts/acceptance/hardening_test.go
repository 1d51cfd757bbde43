package acceptance

import (
	"bufio"
	"errors"
	"io"
	"net"
	"net/http"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

const checkHead = "GET /v1/forward-auth/default HTTP/1.1\r\nHost: keytoll\r\n"

// openWith connects, sends some bytes, and leaves the connection open.
func openWith(t *testing.T, address, text string) *bufio.ReadWriter {
	t.Helper()
	conn, err := net.Dial("tcp", address)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close() })
	_ = conn.SetDeadline(time.Now().Add(testbed.Patience))
	_, _ = io.WriteString(conn, text) // the node may refuse before the end
	return bufio.NewReadWriter(bufio.NewReader(conn), bufio.NewWriter(conn))
}

// nextStatus reads one answer. It is 0 if the node closed the connection.
func nextStatus(t *testing.T, conn *bufio.ReadWriter) int {
	t.Helper()
	response, err := http.ReadResponse(conn.Reader, nil)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatal("the node neither answered nor closed the connection")
	} else if err != nil {
		return 0
	}
	_ = response.Body.Close()
	return response.StatusCode
}

func TestOddRequests(t *testing.T) {
	t.Parallel()
	n := testbed.Start(t, testbed.Options{Nodes: 1}).Nodes[0]
	key := "X-API-Key: " + n.CreateKey(`{}`).Secret + "\r\n"
	verifyHead := "POST /v1/verify HTTP/1.1\r\nHost: keytoll\r\nAuthorization: Bearer " + testbed.RootToken + "\r\n"

	// These are opened first, and outwait the node's patience during the rest.
	silent := openWith(t, n.APIAddress, "")
	slowHeaders := openWith(t, n.APIAddress, checkHead+key)
	slowBody := openWith(t, n.APIAddress, verifyHead+"Content-Length: 100\r\n\r\n{}")

	for name, row := range map[string]struct {
		request string
		status  int
	}{
		"a WebSocket upgrade":        {checkHead + "Connection: Upgrade\r\nUpgrade: websocket\r\n\r\n", 401},
		"an upgrade with a key":      {checkHead + key + "Connection: Upgrade\r\nUpgrade: h2c\r\n\r\n", 200},
		"OPTIONS *":                  {"OPTIONS * HTTP/1.1\r\nHost: keytoll\r\n\r\n", 404},
		"CONNECT":                    {"CONNECT /v1/forward-auth/default HTTP/1.1\r\nHost: keytoll\r\n\r\n", 401},
		"an unknown method":          {"BREW /v1/verify HTTP/1.1\r\nHost: keytoll\r\n\r\n", 405},
		"HTTP/2 without TLS":         {"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n", 405},
		"HTTP/1.0":                   {"GET /v1/auth-request/default HTTP/1.0\r\n\r\n", 401},
		"a long key":                 {checkHead + "X-API-Key: " + strings.Repeat("k", 60<<10) + "\r\n\r\n", 401},
		"headers past the limit":     {checkHead + key + "Cookie: " + strings.Repeat("c", 80<<10) + "\r\n\r\n", 431},
		"a key that is not text":     {checkHead + "X-API-Key: \xff\xfe\x80\r\n\r\n", 401},
		"a NUL after the key":        {checkHead + strings.TrimSpace(key) + "\x00\r\n\r\n", 400},
		"two lengths":                {checkHead + key + "Content-Length: 0\r\nContent-Length: 1\r\n\r\n", 400},
		"a body announced, not sent": {checkHead + key + "Content-Length: 10\r\nExpect: 100-continue\r\n\r\n", 200},
		"chunks announced, not sent": {checkHead + "Transfer-Encoding: chunked\r\n\r\n", 401},
		"a body past the limit":      {verifyHead + "Content-Length: 99999999999\r\n\r\n", 413},
	} {
		t.Run(name, func(t *testing.T) {
			if got := nextStatus(t, openWith(t, n.APIAddress, row.request)); got != row.status {
				t.Errorf("got %d, want %d", got, row.status)
			}
		})
	}

	t.Run("the next check is not taken for a body that never came", func(t *testing.T) {
		conn := openWith(t, n.APIAddress, checkHead+"Content-Length: 64\r\n\r\n")
		if got := nextStatus(t, conn); got != http.StatusUnauthorized {
			t.Errorf("got %d for the first check", got)
		}
		_, _ = conn.WriteString((checkHead + "X: " + strings.Repeat("x", 64))[:64] + "GET /healthz HTTP/1.1\r\nHost: keytoll\r\n\r\n")
		_ = conn.Flush()
		if got := nextStatus(t, conn); got != 0 {
			t.Errorf("got %d for the second, want the connection closed", got)
		}
	})

	t.Run("slow clients are cut off", func(t *testing.T) {
		if got := [3]int{nextStatus(t, silent), nextStatus(t, slowHeaders), nextStatus(t, slowBody)}; got != [3]int{0, 0, 400} {
			t.Errorf("got %v", got)
		}
	})
}

func TestSlowClientsStarveNobody(t *testing.T) {
	t.Parallel()
	c := testbed.New(t, testbed.Options{Nodes: 1})
	n, grpcAddress := c.Nodes[0], c.Ports.Address()
	n.Wrapper, n.Flags = fewFiles, []string{"--grpc-listen", grpcAddress}
	c.StartAll()
	secret := n.CreateKey(daily(100)).Secret

	for _, dawdle := range []string{"", checkHead, checkHead + "Content-Length: 9\r\n\r\n", "POST /v1/keys HTTP/1.1\r\nHost: keytoll\r\nContent-Length: 9\r\n\r\n"} {
		for range 150 {
			openWith(t, n.APIAddress, dawdle)
		}
		if got := nextStatus(t, openWith(t, n.APIAddress, checkHead+"X-API-Key: "+secret+"\r\n\r\n")); got != http.StatusOK {
			t.Errorf("got %d behind clients that sent %q", got, dawdle)
		}
	}
	for range 150 {
		openWith(t, grpcAddress, "")
	}
	if r := askEnvoy(t, dialGRPC(t, grpcAddress, nil), envoyRequest(secret)); r.Status != http.StatusOK {
		t.Errorf("got %s over gRPC", r)
	}
	if log := n.Log(); strings.Count(log, "has its most connections") != 2 || strings.Contains(log, "too many open files") {
		t.Errorf("want one warning for each port, and no lack of files:\n%s", log)
	}
}

func TestStopWaitsOnlyForRequests(t *testing.T) {
	t.Parallel()
	c := testbed.New(t, testbed.Options{Nodes: 1})
	n, grpcAddress := c.Nodes[0], c.Ports.Address()
	n.Flags = []string{"--grpc-listen", grpcAddress}
	c.StartAll()

	// The node asks for the body only once the request is being handled.
	inFlight := openWith(t, n.APIAddress, "POST /v1/verify HTTP/1.1\r\nHost: keytoll\r\nAuthorization: Bearer "+testbed.RootToken+
		"\r\nExpect: 100-continue\r\nContent-Length: 2\r\n\r\n")
	idle, bodiless := openWith(t, n.APIAddress, checkHead+"\r\n"), openWith(t, n.APIAddress, checkHead+"Content-Length: 9\r\n\r\n")
	if got := [3]int{nextStatus(t, inFlight), nextStatus(t, idle), nextStatus(t, bodiless)}; got != [3]int{100, 401, 401} {
		t.Fatalf("got %v", got)
	}
	waiting := []*bufio.ReadWriter{idle, bodiless, openWith(t, n.APIAddress, ""), openWith(t, n.APIAddress, checkHead), openWith(t, grpcAddress, "")}

	// Had any of them lasted until the stop's deadline, the request would have been cut off with it.
	var stopping sync.WaitGroup
	defer stopping.Wait()
	stopping.Go(n.Stop)
	for _, conn := range waiting {
		_, _ = io.Copy(io.Discard, conn)
	}
	_, _ = inFlight.WriteString("{}")
	_ = inFlight.Flush()
	if got := nextStatus(t, inFlight); got != http.StatusOK {
		t.Errorf("the request in flight got %d", got)
	}
}

func TestAGatewayThatGivesUpIsNotCharged(t *testing.T) {
	t.Parallel()
	c := testbed.Start(t, testbed.Options{Flags: []string{"--lease", "30s"}})
	n := c.Nodes[0]
	key := n.CreateKey(daily(10))
	for _, other := range c.Without(n) {
		other.Pause()
	}
	conn, err := net.Dial("tcp", n.APIAddress)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = conn.Close() }()
	_ = conn.SetDeadline(time.Now().Add(testbed.Patience))
	_, _ = io.WriteString(conn, checkHead+"X-API-Key: "+key.Secret+"\r\n\r\n")
	_ = conn.(*net.TCPConn).CloseWrite() // to the node it has gone, but it can still read why the wait ended
	if answer, _ := io.ReadAll(conn); !strings.HasPrefix(string(answer), "HTTP/1.1 503") || !strings.Contains(string(answer), "cancelled") {
		t.Errorf("got %q", answer)
	}
	for _, other := range c.Without(n) {
		other.Resume()
	}
	// This one is charged after the abandoned one has been handed back.
	awaitCheck(t, n, key.Secret, func(r testbed.Reply) bool { return r.Status == http.StatusOK })
	wantUsage(t, n, key.ID, 1, 0)
}
