package remote

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/keytoll/keytoll/api/client"
)

type gatesCmd struct {
	Put    gatePutCmd    `cmd:"" help:"Create or replace a gate. A flag that is left out takes its default, except that those which --clear names keep their values."`
	Get    gateGetCmd    `cmd:"" help:"Show a gate."`
	List   gateListCmd   `cmd:"" help:"List the gates."`
	Delete gateDeleteCmd `cmd:"" help:"Delete a gate."`
}

var gateHeader = []string{"NAME", "KEYSPACES", "HEADERS", "SCOPES", "COST", "OTHER"}

func gateCells(g client.Gate) []string {
	var other []string
	for _, part := range [][2]string{
		{"units", countsText(g.Units)}, {"hold", optional(g.Hold)}, {"on expiry", optional(g.OnExpiry)},
		{"schemes", schemesText(g.Schemes)}, {"query", words(g.Query)}, {"routes", routeCount(g.Routes)},
	} {
		if part[1] != "" {
			other = append(other, part[0]+" "+part[1])
		}
	}
	return []string{g.Name, words(g.Keyspaces), words(g.Headers), words(g.Scopes), optional(g.Cost), strings.Join(other, "; ")}
}

func routeCount(routes []client.Route) string {
	if len(routes) == 0 {
		return ""
	}
	return number(int64(len(routes)))
}

// schemesText is empty for the default.
func schemesText(schemes []string) string {
	if len(schemes) == 0 || slices.Equal(schemes, []string{"Bearer"}) {
		return ""
	}
	return strings.Trim(fmt.Sprintf("%q", schemes), "[]")
}

func gateTable(out *output, g *client.Gate) {
	out.row(gateHeader...)
	out.row(gateCells(*g)...)
	if len(g.Routes) > 0 {
		out.gap()
		out.row("ROUTES")
	}
	for _, r := range g.Routes {
		out.row(r.String())
	}
}

type gatePutCmd struct {
	connection
	Name       string   `arg:"" help:"The gate's name."`
	Keyspaces  []string `name:"keyspace" aliases:"keyspaces" env:"KEYTOLL_GATES_PUT_KEYSPACE" help:"The keyspaces whose keys may pass. Default: the one of the gate's name, or else default."`
	Headers    []string `name:"header" aliases:"headers" env:"KEYTOLL_GATES_PUT_HEADER" help:"Where the key is read from. Default: Authorization, as a Bearer token."`
	Scopes     []string `name:"scope" aliases:"scopes" env:"KEYTOLL_GATES_PUT_SCOPE" help:"Scopes that a key must hold."`
	Cost       int64    `env:"KEYTOLL_GATES_PUT_COST" default:"1" help:"What each request is charged."`
	unitFlags  `envprefix:"KEYTOLL_GATES_PUT_"`
	holdFlags  `envprefix:"KEYTOLL_GATES_PUT_"`
	Schemes    []string `name:"scheme" aliases:"schemes" env:"KEYTOLL_GATES_PUT_SCHEME" sep:"none" help:"How Authorization may carry the key, such as Bearer or Basic, or '' for a bare key. May be repeated."`
	Query      []string `env:"KEYTOLL_GATES_PUT_QUERY" placeholder:"NAME" help:"Query parameters that may carry the key."`
	routeFlags `envprefix:"KEYTOLL_GATES_PUT_"`
	Clear      []string `env:"KEYTOLL_GATES_PUT_CLEAR" placeholder:"FIELD" help:"Fields to empty: units, hold, on-expiry, schemes, query, routes."`
	condition  `envprefix:"KEYTOLL_GATES_PUT_"`
}

func (c *gatePutCmd) gate(s *Streams) (g client.Gate, err error) {
	g = client.Gate{
		Keyspaces: c.Keyspaces, Headers: c.Headers, Scopes: c.Scopes, Cost: &c.Cost,
		Hold: unlessEmpty(c.Hold), OnExpiry: unlessEmpty(c.OnExpiry), Schemes: c.Schemes, Query: c.Query,
	}
	if g.Units, err = c.amounts(); err != nil {
		return g, err
	}
	if g.Routes, err = c.routes(s); err != nil {
		return g, err
	}
	g.Clear, err = parseClear(c.Clear, []clearable{
		{"units", "units", g.Units != nil}, {"hold", "hold", g.Hold != nil}, {"on-expiry", "onExpiry", g.OnExpiry != nil},
		{"schemes", "schemes", g.Schemes != nil}, {"query", "query", g.Query != nil}, {"routes", "routes", g.Routes != nil},
	})
	return g, err
}

func (c *gatePutCmd) Run(ctx context.Context, s *Streams) error {
	return c.run(s, func(api *client.Client, out *output) error {
		given, err := c.gate(s)
		if err != nil {
			return err
		}
		gate, err := api.PutGate(c.guard(ctx), c.Name, given)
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

type gateListCmd struct {
	connection
	foldFlag `envprefix:"KEYTOLL_GATES_LIST_"`
}

func (c *gateListCmd) Run(ctx context.Context, s *Streams) error {
	return c.run(s, func(api *client.Client, out *output) error {
		return showFolded(ctx, api, out, c.foldFlag, foldedList[client.Gate]{
			noun: "gate", read: api.Gates, keyspacesOf: func(g client.Gate) []string { return g.Keyspaces }, header: gateHeader, cells: gateCells,
		})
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
