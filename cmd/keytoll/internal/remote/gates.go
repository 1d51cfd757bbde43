package remote

import (
	"context"

	"github.com/keytoll/keytoll/api/client"
)

type gatesCmd struct {
	Put    gatePutCmd    `cmd:"" help:"Create or replace a gate. A flag that is left out takes its default."`
	Get    gateGetCmd    `cmd:"" help:"Show a gate."`
	List   gateListCmd   `cmd:"" help:"List the gates."`
	Delete gateDeleteCmd `cmd:"" help:"Delete a gate."`
}

var gateHeader = []string{"NAME", "KEYSPACES", "HEADERS", "SCOPES", "COST"}

func gateCells(g client.Gate) []string {
	return []string{g.Name, words(g.Keyspaces), words(g.Headers), words(g.Scopes), optional(g.Cost)}
}

func gateTable(out *output, g *client.Gate) {
	out.row(gateHeader...)
	out.row(gateCells(*g)...)
}

type gatePutCmd struct {
	connection
	Name      string   `arg:"" help:"The gate's name."`
	Keyspaces []string `name:"keyspace" aliases:"keyspaces" env:"KEYTOLL_GATES_PUT_KEYSPACE" help:"The keyspaces whose keys may pass. Default: the one of the gate's name, or else default."`
	Headers   []string `name:"header" aliases:"headers" env:"KEYTOLL_GATES_PUT_HEADER" help:"Where the key is read from. Default: Authorization, as a Bearer token."`
	Scopes    []string `name:"scope" aliases:"scopes" env:"KEYTOLL_GATES_PUT_SCOPE" help:"Scopes that a key must hold."`
	Cost      int64    `env:"KEYTOLL_GATES_PUT_COST" default:"1" help:"What each request is charged."`
	condition `envprefix:"KEYTOLL_GATES_PUT_"`
}

func (c *gatePutCmd) Run(ctx context.Context, s *Streams) error {
	return c.run(s, func(api *client.Client, out *output) error {
		gate, err := api.PutGate(c.guard(ctx), c.Name, client.Gate{Keyspaces: c.Keyspaces, Headers: c.Headers, Scopes: c.Scopes, Cost: &c.Cost})
		if err != nil {
			return err
		}
		return show(out, gate, gateTable)
	})
}

type gateGetCmd struct {
	connection
	Name     string `arg:"" help:"The gate's name."`
	etagFlag `envprefix:"KEYTOLL_GATES_GET_"`
}

func (c *gateGetCmd) Run(ctx context.Context, s *Streams) error {
	return c.run(s, func(api *client.Client, out *output) error {
		read := func(ctx context.Context) (*client.Gate, error) { return api.Gate(ctx, c.Name) }
		return showRecord(ctx, out, c.etagFlag, read, gateTable)
	})
}

type gateListCmd struct{ connection }

func (c *gateListCmd) Run(ctx context.Context, s *Streams) error {
	return c.run(s, func(api *client.Client, out *output) error {
		return showList(out, each(api.Gates(ctx)), gateHeader, gateCells)
	})
}

type gateDeleteCmd struct {
	connection
	Name      string `arg:"" help:"The gate's name."`
	condition `envprefix:"KEYTOLL_GATES_DELETE_"`
}

func (c *gateDeleteCmd) Run(ctx context.Context, s *Streams) error {
	return c.run(s, func(api *client.Client, out *output) error {
		if err := api.DeleteGate(c.guard(ctx), c.Name); err != nil {
			return err
		}
		return out.done("Deleted gate " + c.Name + ".")
	})
}
