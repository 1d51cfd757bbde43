package wire

import (
	"crypto/ed25519"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"math/big"
	"slices"
	"time"
)

var errWrongSecret = errors.New("the peer has a different cluster secret; give every node the same KEYTOLL_CLUSTER_SECRET")

// DeriveKey turns the cluster secret into a 32-byte key for one purpose.
func DeriveKey(secret, purpose string) []byte {
	key, err := hkdf.Key(sha256.New, []byte(secret), []byte("keytoll"), purpose, 32)
	if err != nil {
		panic(err) // only for a length that SHA-256 cannot give
	}
	return key
}

func signingKey(secret string) ed25519.PrivateKey {
	return ed25519.NewKeyFromSeed(DeriveKey(secret, "cluster tls"))
}

// tlsConfig serves both ends of a connection. Every node derives the same key
// pair from the secret, so a peer proves that it knows the secret by signing
// the handshake. The first secret is presented, and all are accepted.
func tlsConfig(secrets []string) (*tls.Config, error) {
	own := signingKey(secrets[0])
	template := &x509.Certificate{SerialNumber: big.NewInt(1), NotAfter: time.Date(9999, 1, 1, 0, 0, 0, 0, time.UTC)}
	cert, err := x509.CreateCertificate(rand.Reader, template, template, own.Public(), own)
	if err != nil {
		return nil, fmt.Errorf("making the cluster certificate: %w", err)
	}
	var accepted []ed25519.PublicKey
	for _, secret := range secrets {
		accepted = append(accepted, signingKey(secret).Public().(ed25519.PublicKey))
	}
	return &tls.Config{
		MinVersion:             tls.VersionTLS13,
		Certificates:           []tls.Certificate{{Certificate: [][]byte{cert}, PrivateKey: own}},
		ClientAuth:             tls.RequireAnyClientCert,
		SessionTicketsDisabled: true,
		InsecureSkipVerify:     true, // there is no chain; VerifyConnection checks the key itself
		VerifyConnection: func(state tls.ConnectionState) error {
			isPeers := func(key ed25519.PublicKey) bool { return key.Equal(state.PeerCertificates[0].PublicKey) }
			if len(state.PeerCertificates) == 0 || !slices.ContainsFunc(accepted, isPeers) {
				return errWrongSecret
			}
			return nil
		},
	}, nil
}
