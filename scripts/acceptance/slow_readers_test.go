package acceptance

import (
	"crypto/tls"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

// With so few files the API port holds 64 connections, and the gRPC port 16.
var fewFiles = []string{"sh", "-c", `ulimit -n 128 && exec "$@"`, "sh"}

const moreThanFit = 70

func TestWaitingForAClientShutsNobodyOut(t *testing.T) {
	t.Parallel()
	c := testbed.New(t, testbed.Options{Nodes: 1})
	n := c.Nodes[0]
	n.Wrapper = fewFiles
	c.StartAll()
	key := "X-API-Key: " + n.CreateKey(`{}`).Secret + "\r\n"

	for name, dawdle := range map[string]struct {
		request string
		status  int
	}{
		// One answer might fit in the sockets' buffers.
		"never reads": {strings.Repeat("GET /openapi.json HTTP/1.1\r\nHost: keytoll\r\n\r\n", 200), http.StatusOK},
		"never sends its form": {"POST /console/sign-in HTTP/1.1\r\nHost: keytoll\r\nContent-Type: application/x-www-form-urlencoded\r\n" +
			"Expect: 100-continue\r\nContent-Length: 9\r\n\r\n", http.StatusContinue},
	} {
		t.Run(name, func(t *testing.T) {
			for i := range moreThanFit {
				// The first line shows that the node has taken up the request.
				if line, err := openWith(t, n.APIAddress, dawdle.request).ReadString('\n'); !strings.Contains(line, http.StatusText(dawdle.status)) {
					t.Fatalf("client %d got %q, %v", i, line, err)
				}
			}
			for _, request := range []string{checkHead + key + "\r\n", "GET /readyz HTTP/1.1\r\nHost: keytoll\r\n\r\n"} {
				if got := nextStatus(t, openWith(t, n.APIAddress, request)); got != http.StatusOK {
					t.Errorf("got %d for %.30q", got, request)
				}
			}
		})
	}
}

// Here the client reads its socket, and still holds up the answer by granting its stream no room.
func TestAClosedHTTP2WindowShutsNobodyOut(t *testing.T) {
	t.Parallel()
	c := testbed.New(t, testbed.Options{Nodes: 1})
	n := c.Nodes[0]
	cert, key, trust := selfSigned(t)
	both := filepath.Join(c.Dir, "tls.pem")
	if err := os.WriteFile(both, append(cert, key...), 0o600); err != nil {
		t.Fatal(err)
	}
	n.Wrapper, n.Flags = fewFiles, []string{"--tls-cert", both, "--tls-key", both}
	n.Start()
	url := "https://" + n.APIAddress
	testbed.Eventually(t, func() error { return askOverHTTP2(t, trust, url+"/readyz") })

	for i := range moreThanFit {
		if err := askOverHTTP2(t, trust, url+"/openapi.json"); err != nil {
			t.Fatalf("client %d: %v", i, err)
		}
	}
	if err := askOverHTTP2(t, trust, url+"/readyz"); err != nil {
		t.Error(err)
	}
}

// askOverHTTP2 opens a connection with a small window, wants a 200, and leaves its body unread.
func askOverHTTP2(t *testing.T, trust *tls.Config, url string) error {
	transport := &http.Transport{TLSClientConfig: trust.Clone(), ForceAttemptHTTP2: true, HTTP2: &http.HTTP2Config{MaxReceiveBufferPerStream: 1 << 10}}
	r, err := (&http.Client{Transport: transport, Timeout: testbed.Patience}).Get(url)
	if err != nil {
		return err
	}
	t.Cleanup(func() {
		_ = r.Body.Close()
		transport.CloseIdleConnections()
	})
	if r.StatusCode != http.StatusOK || r.ProtoMajor != 2 {
		return fmt.Errorf("got %s over %s", r.Status, r.Proto)
	}
	return nil
}
