package remote

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/api/whole"
)

type unitsCmd struct {
	Put    unitPutCmd    `cmd:"" help:"Declare a unit."`
	Get    unitGetCmd    `cmd:"" help:"Show a unit."`
	List   unitListCmd   `cmd:"" help:"List the units."`
	Delete unitDeleteCmd `cmd:"" help:"Delete a unit that is not in use."`
}

var unitHeader = []string{"NAME", "BUILT IN"}

func unitCells(u client.DeclaredUnit) []string { return []string{u.Name, yesNo(u.BuiltIn)} }

func showUnit(out *output, u *client.DeclaredUnit, err error) error {
	if err != nil {
		return err
	}
	return show(out, u, func(out *output, u *client.DeclaredUnit) {
		out.row(unitHeader...)
		out.row(unitCells(*u)...)
	})
}

type unitName struct {
	connection
	Name string `arg:"" help:"The unit's name."`
}

type unitPutCmd struct{ unitName }

func (c *unitPutCmd) Run(ctx context.Context, s *Streams) error {
	return c.run(s, func(api *client.Client, out *output) error {
		unit, err := api.PutUnit(ctx, c.Name)
		return showUnit(out, unit, err)
	})
}

type unitGetCmd struct{ unitName }

func (c *unitGetCmd) Run(ctx context.Context, s *Streams) error {
	return c.run(s, func(api *client.Client, out *output) error {
		unit, err := api.Unit(ctx, c.Name)
		return showUnit(out, unit, err)
	})
}

type unitListCmd struct{ connection }

func (c *unitListCmd) Run(ctx context.Context, s *Streams) error {
	return c.run(s, func(api *client.Client, out *output) error {
		return showList(out, each(api.Units(ctx)), unitHeader, unitCells)
	})
}

type unitDeleteCmd struct{ unitName }

func (c *unitDeleteCmd) Run(ctx context.Context, s *Streams) error {
	return c.run(s, func(api *client.Client, out *output) error {
		if err := api.DeleteUnit(ctx, c.Name); err != nil {
			return err
		}
		return out.done("Deleted unit " + c.Name + ".")
	})
}

// unitFlags give the amounts of a request.
type unitFlags struct {
	Units []string `name:"unit" aliases:"units" env:"UNIT" placeholder:"NAME=N" help:"An amount of a unit, such as tokens=1200. May be repeated."`
}

// amounts returns nil for none.
func (f *unitFlags) amounts() (amounts map[string]int64, _ error) {
	for _, text := range f.Units {
		name, digits, _ := strings.Cut(strings.TrimSpace(text), "=")
		amount, err := whole.Parse(digits)
		if _, again := amounts[name]; again || errors.Is(err, whole.ErrSyntax) {
			return nil, fmt.Errorf("--unit %.60q: give each unit once, with a whole number, as in tokens=1200", text)
		} else if err != nil {
			return nil, fmt.Errorf("--unit %.60q: %w", text, err)
		}
		if amounts == nil {
			amounts = map[string]int64{}
		}
		amounts[name] = amount
	}
	return amounts, nil
}

// inUnit words an amount, and leaves one of requests bare.
func inUnit(amount int64, unit client.Unit) string {
	if unit == "" || unit == client.Requests {
		return number(amount)
	}
	return number(amount) + " " + string(unit)
}
