package api

import (
	"bytes"
	"crypto/tls"
	"fmt"
	"log/slog"
	"sync"
	"time"
)

// reloadEvery is how old a certificate may be before its files are read again.
const reloadEvery = time.Second

// certificate follows a pair of files. While they do not make a valid pair, as
// when one has been replaced and the other not yet, it keeps the last that did.
type certificate struct {
	certFile, keyFile string
	log               *slog.Logger

	mu      sync.Mutex
	current *tls.Certificate
	readAt  time.Time
	broken  bool
}

func tlsConfig(c *Config) (*tls.Config, error) {
	pair, err := tls.LoadX509KeyPair(c.TLSCert, c.TLSKey)
	if err != nil {
		return nil, fmt.Errorf("--tls-cert and --tls-key must name a certificate and its key, both in PEM: %w", err)
	}
	cert := &certificate{certFile: c.TLSCert, keyFile: c.TLSKey, log: c.Log, current: &pair}
	return &tls.Config{MinVersion: tls.VersionTLS12, GetCertificate: cert.get}, nil
}

func (c *certificate) get(*tls.ClientHelloInfo) (*tls.Certificate, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if time.Since(c.readAt) < reloadEvery {
		return c.current, nil
	}
	pair, err := tls.LoadX509KeyPair(c.certFile, c.keyFile)
	switch {
	case err != nil && !c.broken:
		c.log.Warn("cannot reload the TLS certificate, so the last one stays in use", "error", err)
	case err == nil && !bytes.Equal(pair.Certificate[0], c.current.Certificate[0]):
		c.log.Info("reloaded the TLS certificate")
	}
	if c.readAt, c.broken = time.Now(), err != nil; err == nil {
		c.current = &pair
	}
	return c.current, nil
}
