package acceptance

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"math/big"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

// selfSigned makes a certificate for loopback, and a client configuration that trusts only it.
func selfSigned(t *testing.T) (certPEM, keyPEM []byte, trust *tls.Config) {
	public, private, _ := ed25519.GenerateKey(rand.Reader)
	template := &x509.Certificate{SerialNumber: big.NewInt(1), NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}}
	cert, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	if err != nil {
		t.Fatal(err)
	}
	key, _ := x509.MarshalPKCS8PrivateKey(private)
	certPEM, trust = pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert}), &tls.Config{RootCAs: x509.NewCertPool()}
	trust.RootCAs.AppendCertsFromPEM(certPEM)
	return certPEM, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}), trust
}

func TestTLS(t *testing.T) {
	t.Parallel()
	c := testbed.New(t, testbed.Options{Nodes: 1})
	n, grpcAddress := c.Nodes[0], c.Ports.Address()
	certFile, keyFile := filepath.Join(c.Dir, "cert.pem"), filepath.Join(c.Dir, "key.pem")
	write := func(file string, text []byte) {
		if err := os.WriteFile(file, text, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	// ready asks on a new connection.
	ready := func(trust *tls.Config) error {
		transport := &http.Transport{TLSClientConfig: trust.Clone(), DisableKeepAlives: true, ForceAttemptHTTP2: true}
		r, err := (&http.Client{Transport: transport}).Get("https://" + n.APIAddress + "/readyz")
		if err != nil {
			return err
		}
		if _ = r.Body.Close(); r.StatusCode != http.StatusOK {
			return fmt.Errorf("got %s", r.Status)
		}
		return nil
	}
	wantGRPC := func(trust *tls.Config, status int) {
		t.Helper()
		if r := askEnvoy(t, dialGRPC(t, grpcAddress, trust), nil); r.Status != status {
			t.Errorf("got %s over gRPC, want status %d", r, status)
		}
	}
	oldCert, oldKey, trustOld := selfSigned(t)
	newCert, newKey, trustNew := selfSigned(t)
	n.Flags = []string{"--tls-cert", certFile, "--tls-key", keyFile, "--grpc-listen", grpcAddress}

	write(certFile, oldCert)
	write(keyFile, newKey)
	if n.Start(); n.AwaitExit() == 0 || !strings.Contains(n.Log(), "--tls-cert and --tls-key") {
		t.Error("the node started with another certificate's key")
	}

	write(keyFile, oldKey)
	n.Start()
	testbed.Eventually(t, func() error { return ready(trustOld) })
	if r := n.Send(http.MethodGet, "/healthz", ""); r.Status == http.StatusOK {
		t.Error("the API port answers without TLS")
	}
	wantGRPC(nil, 0)
	wantGRPC(trustOld, http.StatusUnauthorized)
	opened := dialGRPC(t, grpcAddress, trustOld)
	askEnvoy(t, opened, nil)

	write(certFile, newCert)
	testbed.Eventually(t, func() error {
		if err := ready(trustOld); err != nil {
			t.Fatalf("with only the certificate replaced: %v", err)
		}
		if !strings.Contains(n.Log(), "cannot reload the TLS certificate") {
			return fmt.Errorf("%s has not noticed", n.Name)
		}
		return nil
	})

	write(keyFile, newKey)
	testbed.Eventually(t, func() error { return ready(trustNew) })
	if ready(trustOld) == nil {
		t.Error("the old certificate is still served")
	}
	wantGRPC(trustNew, http.StatusUnauthorized)
	if r := askEnvoy(t, opened, nil); r.Status != http.StatusUnauthorized {
		t.Errorf("a connection from before the change gives %s", r)
	}
}
