// Package api serves a node's whole API. Programs that call Keytoll want its
// sub-package client instead.
package api

import (
	"log/slog"
	"net/netip"
)

// Config describes the API. Its errors name the flags of `keytoll serve`.
type Config struct {
	Listen string
	// GRPCListen is the port for Envoy's check. Empty is off.
	GRPCListen string
	// TLSCert and TLSKey name PEM files, which are read again when they change.
	TLSCert, TLSKey string

	RootToken      string
	TrustedProxies []netip.Prefix
	SelfService    SelfService

	Version string
	Log     *slog.Logger
}
