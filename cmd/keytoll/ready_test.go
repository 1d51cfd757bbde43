package main

import (
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
)

func TestReadyAsksTheLocalNode(t *testing.T) {
	var serving atomic.Bool
	readyz := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != "/readyz" || !serving.Load() {
			w.WriteHeader(http.StatusServiceUnavailable)
			_, _ = io.WriteString(w, `{"detail": "this node is starting"}`)
		}
	})
	for cert, server := range map[string]*httptest.Server{"": httptest.NewServer(readyz), "cert.pem": httptest.NewTLSServer(readyz)} {
		defer server.Close()
		_, port, _ := net.SplitHostPort(server.Listener.Addr().String())
		for _, host := range []string{"127.0.0.1", "0.0.0.0", "[::]", ""} {
			c := readyCmd{Listen: host + ":" + port, TLSCert: cert}
			serving.Store(false)
			if err := c.Run(t.Context()); err == nil || !strings.Contains(err.Error(), "this node is starting") {
				t.Errorf("%+v, before the node serves: %v", c, err)
			}
			serving.Store(true)
			if err := c.Run(t.Context()); err != nil {
				t.Errorf("%+v: %v", c, err)
			}
		}
	}
}
