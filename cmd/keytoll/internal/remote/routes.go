package remote

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"reflect"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/api/whole"
)

const maxRoutesFile = 1 << 20

// routeFlags give all of a gate's routes.
type routeFlags struct {
	Route  []string `env:"ROUTE" sep:"none" placeholder:"ROUTE" help:"A route, such as 'GET /items/{id} scope=read' or '/health public'. After the path may come scope=A,B, cost=N, unit=NAME:N, hold=10s and on-expiry=cancel. Repeat it for each route: the first that matches decides."`
	Routes string   `env:"ROUTES" placeholder:"FILE" help:"Read the routes from this file, or - for standard input: one on each line, or a list in JSON."`
}

// routes returns nil if neither flag is given.
func (f *routeFlags) routes(s *Streams) (routes []client.Route, err error) {
	if f.Routes != "" && f.Route != nil {
		return nil, errors.New("give --route or --routes, not both")
	}
	if f.Routes != "" {
		if routes, err = readRoutes(f.Routes, s.In); err != nil {
			return nil, fmt.Errorf("--routes %s: %w", f.Routes, err)
		}
	}
	for _, line := range f.Route {
		r, err := client.ParseRoute(line)
		if err != nil {
			return nil, fmt.Errorf("--route %.80q: %w", line, err)
		}
		routes = append(routes, r)
	}
	return routes, nil
}

func readRoutes(path string, standardInput io.Reader) (routes []client.Route, _ error) {
	from, err := openInput(path, standardInput)
	if err != nil {
		return nil, err
	}
	defer func() { _ = from.Close() }()
	text, err := io.ReadAll(io.LimitReader(from, maxRoutesFile+1))
	if err != nil {
		return nil, err
	}
	if len(text) > maxRoutesFile {
		return nil, errors.New("it is larger than 1 MB")
	}
	text = bytes.TrimPrefix(text, []byte("\ufeff"))
	switch start := bytes.TrimSpace(text); {
	case bytes.HasPrefix(start, []byte("{")):
		err = errors.New(`in JSON, give the list of routes alone, as in [{"path": "/health", "public": true}]`)
	case bytes.HasPrefix(start, []byte("[")):
		if text, err = whole.Respell(text, reflect.TypeOf(routes)); err != nil {
			return nil, err
		}
		strict := json.NewDecoder(bytes.NewReader(text))
		strict.DisallowUnknownFields() // a misspelt "scopes" must not leave a route open
		if err = strict.Decode(&routes); err == nil && strict.More() {
			err = errors.New("something follows the list")
		}
	default:
		routes, err = client.ParseRoutes(string(text))
	}
	if err == nil && len(routes) == 0 { // as a failed pipe leaves it, and a gate with none lets every path pass
		err = errors.New("it has no routes; to remove a gate's, use --clear routes")
	}
	return routes, err
}
