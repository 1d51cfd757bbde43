package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/keytoll/keytoll/api"
	"github.com/keytoll/keytoll/cluster"
	"github.com/keytoll/keytoll/cmd/keytoll/internal/heap"
	"github.com/keytoll/keytoll/cmd/keytoll/internal/remote"
)

type serveCmd struct {
	Name    string `env:"KEYTOLL_NAME" help:"This node's name, unique in the cluster. Default: the host's name."`
	DataDir string `env:"KEYTOLL_DATA_DIR" default:"keytoll-data" placeholder:"DIR" help:"Where the node keeps its data. Default: ${default}."`

	Listen         string   `env:"KEYTOLL_LISTEN" group:"API" default:"127.0.0.1:8420" help:"The API port."`
	GRPCListen     string   `env:"KEYTOLL_GRPC_LISTEN" group:"API" name:"grpc-listen" placeholder:"HOST:PORT" help:"The port for Envoy's gRPC check and its rate limit service. Off by default."`
	TLSCert        string   `env:"KEYTOLL_TLS_CERT" group:"API" name:"tls-cert" placeholder:"FILE" help:"Serve the API over TLS with this certificate. It is reloaded when it changes."`
	TLSKey         string   `env:"KEYTOLL_TLS_KEY" group:"API" name:"tls-key" placeholder:"FILE" help:"The certificate's key."`
	TrustedProxies []string `env:"KEYTOLL_TRUSTED_PROXIES" group:"API" placeholder:"CIDR" help:"Only these peers' X-Forwarded-For counts."`

	ClusterListen     string        `env:"KEYTOLL_CLUSTER_LISTEN" group:"Cluster" default:"127.0.0.1:8421" help:"The port, TCP and UDP, for all traffic between nodes."`
	Advertise         string        `env:"KEYTOLL_ADVERTISE" group:"Cluster" placeholder:"HOST:PORT" help:"The cluster address that peers should use, where it differs."`
	Join              []string      `env:"KEYTOLL_JOIN" group:"Cluster" placeholder:"HOST:PORT" help:"Cluster addresses of other nodes. It may include this one."`
	Expect            int           `env:"KEYTOLL_EXPECT" group:"Cluster" placeholder:"N" help:"How many new nodes found a cluster together."`
	NonVoter          bool          `env:"KEYTOLL_NON_VOTER" group:"Cluster" help:"Serve, but do not vote."`
	Lease             time.Duration `env:"KEYTOLL_LEASE" group:"Cluster" default:"5s" help:"How long the node may answer without hearing from the cluster."`
	ServeStale        time.Duration `env:"KEYTOLL_SERVE_STALE" group:"Cluster" placeholder:"DURATION" help:"Go on answering for this long after the lease ends. Such answers may miss a revocation."`
	SnapshotEntries   uint64        `env:"KEYTOLL_SNAPSHOT_ENTRIES" group:"Cluster" placeholder:"N" help:"The most log entries between snapshots."`
	MaxFormat         int           `env:"KEYTOLL_MAX_FORMAT" group:"Cluster" placeholder:"N" help:"Keep the cluster's format from rising past this, so that any node can still go back to an older release."`
	ReplaceVoterAfter time.Duration `env:"KEYTOLL_REPLACE_VOTER_AFTER" group:"Cluster" default:"30s" help:"How long a voter may be dead before a spare node gets its vote. 0 is never."`
	CompareEvery      time.Duration `env:"KEYTOLL_COMPARE_EVERY" group:"Cluster" default:"10m" help:"How often the members compare their states. 0 is only when asked."`

	WebhookURL    string   `env:"KEYTOLL_WEBHOOK_URL" group:"Webhook" name:"webhook-url" placeholder:"URL" help:"Post each event here, signed with KEYTOLL_WEBHOOK_SECRET. Give every node the same."`
	WebhookEvents []string `env:"KEYTOLL_WEBHOOK_EVENTS" group:"Webhook" placeholder:"TYPE" help:"Post only these, such as quota.threshold or key.*. Default: all."`

	DecisionLog     string `env:"KEYTOLL_DECISION_LOG" group:"Decision log" placeholder:"PATH" help:"Write a JSON line for each decision, close, cancel and charge to this file, or with - to standard output. SIGHUP reopens the file."`
	DecisionLogOnly string `env:"KEYTOLL_DECISION_LOG_ONLY" group:"Decision log" placeholder:"refused" help:"Keep only refusals, and requests that a limit with enforce=false would have refused."`

	Session sessionFlags `embed:"" group:"Self-service"`
	SignOn  signOnFlags  `embed:"" group:"Sign-on"`

	Drain     time.Duration `env:"KEYTOLL_DRAIN" placeholder:"DURATION" help:"On a stop, fail /readyz and go on answering for this long first."`
	LogLevel  slog.Level    `env:"KEYTOLL_LOG_LEVEL" default:"info" help:"debug, info, warn or error."`
	LogFormat string        `env:"KEYTOLL_LOG_FORMAT" default:"json" enum:"json,text" help:"json or text."`
}

func (c *serveCmd) Help() string {
	return "Secrets come only from the environment, or from the file named by the same variable with _FILE added: " +
		"KEYTOLL_ADMIN_TOKEN, KEYTOLL_CLUSTER_SECRET (with KEYTOLL_CLUSTER_SECRET_ALSO during a rotation), KEYTOLL_SESSION_SECRET, KEYTOLL_SSO_CLIENT_SECRET and KEYTOLL_WEBHOOK_SECRET."
}

func (c *serveCmd) Run(ctx context.Context, s *remote.Streams) error {
	name, err := c.nodeName()
	log := newLogger(s.Err, c.LogFormat, c.LogLevel).With("node", name)
	clusterConfig, clusterErr := c.clusterConfig(name, log)
	apiConfig, apiErr := c.apiConfig(name, log)
	if err := errors.Join(err, clusterErr, apiErr); err != nil {
		return err
	}
	heap.Tune(ctx)
	hangUps := make(chan os.Signal, 1)
	if c.DecisionLog != "" {
		signal.Notify(hangUps, syscall.SIGHUP)
		signal.Ignore(syscall.SIGPIPE) // or the node would end when the reader of its standard output does
	}
	n, err := startNode(clusterConfig, apiConfig)
	if err != nil {
		return err
	}
	go func() { // ends with the process
		for range hangUps {
			n.api.ReopenDecisionLog()
		}
	}()
	log.Info("started", "version", version(), "api", n.api.URL(), "address", n.cluster.Address())
	return n.runUntil(ctx, c.Drain)
}

func (c *serveCmd) nodeName() (string, error) {
	if c.Name != "" {
		return c.Name, nil
	}
	host, err := os.Hostname()
	if err != nil {
		return "", fmt.Errorf("pass --name, since the host's name is unknown: %w", err)
	}
	name, _, _ := strings.Cut(host, ".")
	return name, nil
}

func (c *serveCmd) clusterConfig(name string, log *slog.Logger) (cluster.Config, error) {
	secret, secretErr := remote.Secret("KEYTOLL_CLUSTER_SECRET")
	also, alsoErr := remote.Secret("KEYTOLL_CLUSTER_SECRET_ALSO")
	return cluster.Config{
		Name: name, DataDir: c.DataDir, Version: version(), Log: log,
		Listen: c.ClusterListen, Advertise: c.Advertise, Join: trimmed(c.Join), Expect: c.Expect, NonVoter: c.NonVoter,
		Secret: secret, AlsoAccept: also, Lease: c.Lease, ServeStale: c.ServeStale, SnapshotEntries: c.SnapshotEntries,
		MaxFormat: c.MaxFormat, ReplaceVoterAfter: c.ReplaceVoterAfter, CompareEvery: c.CompareEvery,
	}, errors.Join(secretErr, alsoErr)
}

func (c *serveCmd) apiConfig(name string, log *slog.Logger) (api.Config, error) {
	token, tokenErr := remote.Secret("KEYTOLL_ADMIN_TOKEN")
	proxies, proxiesErr := api.ParseTrustedProxies(trimmed(c.TrustedProxies))
	selfService, sessionErr := c.Session.config()
	signOn, signOnErr := c.SignOn.config()
	webhookSecret, webhookErr := remote.Secret("KEYTOLL_WEBHOOK_SECRET")
	return api.Config{
		Webhook:     api.Webhook{URL: c.WebhookURL, Secret: webhookSecret, Events: trimmed(c.WebhookEvents)},
		DecisionLog: api.DecisionLog{Path: c.DecisionLog, Only: c.DecisionLogOnly, Node: name},
		Listen:      c.Listen, GRPCListen: c.GRPCListen, TLSCert: c.TLSCert, TLSKey: c.TLSKey,
		RootToken: token, TrustedProxies: proxies, SelfService: selfService, SignOn: signOn, Version: version(), Log: log,
	}, errors.Join(tokenErr, proxiesErr, sessionErr, signOnErr, webhookErr)
}

func trimmed(list []string) []string { return strings.Fields(strings.Join(list, " ")) }

func newLogger(to io.Writer, format string, level slog.Level) *slog.Logger {
	options := &slog.HandlerOptions{Level: level}
	if format == "text" {
		return slog.New(slog.NewTextHandler(to, options))
	}
	return slog.New(slog.NewJSONHandler(to, options))
}
