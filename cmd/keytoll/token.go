package main

import (
	"errors"
	"fmt"
	"time"

	"github.com/keytoll/keytoll/api"
	"github.com/keytoll/keytoll/cmd/keytoll/internal/remote"
)

type tokenCmd struct {
	Sub       string        `env:"KEYTOLL_TOKEN_SUB" default:"demo" help:"The user's id."`
	Name      string        `env:"KEYTOLL_TOKEN_NAME" help:"The user's name."`
	Org       string        `env:"KEYTOLL_TOKEN_ORG" placeholder:"ID" help:"The user's organization."`
	Role      string        `env:"KEYTOLL_TOKEN_ROLE" help:"One of the nodes' --session-admin-roles, by default owner or admin. Anything else is a member."`
	Anonymous bool          `env:"KEYTOLL_TOKEN_ANONYMOUS" help:"Mark the user as anonymous."`
	Tiers     []string      `env:"KEYTOLL_TOKEN_TIERS" placeholder:"TIER" help:"The only tiers that the user may pick. Default: leave the claim out."`
	TTL       time.Duration `env:"KEYTOLL_TOKEN_TTL" name:"ttl" default:"1h" help:"How long the token lasts."`

	Claims claimFlags `embed:"" group:"As on the nodes"`
}

func (c *tokenCmd) Help() string {
	return "It signs with KEYTOLL_SESSION_SECRET, or the file that KEYTOLL_SESSION_SECRET_FILE names, and calls no node."
}

func (c *tokenCmd) Run(s *remote.Streams) error {
	if c.TTL < time.Second {
		return errors.New("--ttl: give 1s or more")
	}
	tokens, err := c.Claims.tokens()
	if err != nil {
		return err
	}
	user := &api.SessionUser{ID: c.Sub, Name: c.Name, Organization: c.Org, Role: c.Role, Anonymous: c.Anonymous}
	if len(c.Tiers) > 0 {
		user.Tiers = trimmed(c.Tiers)
	}
	token, err := tokens.Sign(user, c.TTL)
	if err != nil {
		return err
	}
	_, err = fmt.Fprintln(s.Out, token)
	return err
}
