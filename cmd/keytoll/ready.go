package main

import (
	"context"
	"crypto/tls"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"time"

	"github.com/keytoll/keytoll/api/client"
)

// readyCmd is a health check for an image that has no shell. It reads the
// node's own variables, so there it needs no flags.
type readyCmd struct {
	Listen  string `env:"KEYTOLL_LISTEN" default:"127.0.0.1:8420" help:"The node's API port."`
	TLSCert string `env:"KEYTOLL_TLS_CERT" name:"tls-cert" placeholder:"FILE" help:"If set, as it is for a node that serves TLS, use HTTPS."`
}

func (c *readyCmd) Run(ctx context.Context) error {
	host, port, err := net.SplitHostPort(c.Listen)
	if err != nil {
		return fmt.Errorf("--listen %q: use HOST:PORT", c.Listen)
	}
	if host == "" || net.ParseIP(host).IsUnspecified() {
		host = "127.0.0.1"
	}
	scheme := "http://"
	if c.TLSCert != "" {
		scheme = "https://"
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, scheme+net.JoinHostPort(host, port)+"/readyz", nil)
	if err != nil {
		return err
	}
	// The certificate is not for this address, and no credential is sent.
	probe := http.Client{Timeout: 3 * time.Second, Transport: &http.Transport{TLSClientConfig: &tls.Config{InsecureSkipVerify: true}}}
	response, err := probe.Do(request)
	if err != nil {
		return fmt.Errorf("not ready: %w", err)
	}
	defer func() { _ = response.Body.Close() }()
	if response.StatusCode == http.StatusOK {
		return nil
	}
	problem := client.Problem{Detail: response.Status}
	_ = json.NewDecoder(io.LimitReader(response.Body, 4<<10)).Decode(&problem) // failing that, the status is the reason
	return fmt.Errorf("not ready: %s", problem.Detail)
}
