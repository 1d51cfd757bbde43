package client

import (
	"context"
	"net/http"
)

// DeclaredUnit is a unit that limits and requests may name.
type DeclaredUnit struct {
	Name    string `json:"name,omitempty" readOnly:"true"`
	BuiltIn bool   `json:"builtIn,omitempty" readOnly:"true"`
}

// PutUnit declares a unit.
func (c *Client) PutUnit(ctx context.Context, name string) (*DeclaredUnit, error) {
	return put(ctx, c, v1("units", name), DeclaredUnit{})
}

// Unit reads a unit.
func (c *Client) Unit(ctx context.Context, name string) (*DeclaredUnit, error) {
	return fetch[DeclaredUnit](ctx, c, call{method: http.MethodGet, path: v1("units", name)})
}

// Units reads every unit, requests included.
func (c *Client) Units(ctx context.Context) ([]DeclaredUnit, error) {
	return list[DeclaredUnit](ctx, c, v1("units"))
}

// DeleteUnit deletes a unit. One in use is a ProblemConflict.
func (c *Client) DeleteUnit(ctx context.Context, name string) error {
	return c.remove(ctx, v1("units", name))
}
