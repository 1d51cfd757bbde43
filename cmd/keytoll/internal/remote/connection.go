package remote

import (
	"errors"
	"fmt"
	"net"
	"strings"

	"github.com/keytoll/keytoll/api/client"
)

// connection holds the flags that every command takes.
type connection struct {
	URL  string `env:"KEYTOLL_URL" default:"http://127.0.0.1:8420" help:"A node's address, or several with commas. The credential comes from KEYTOLL_TOKEN or KEYTOLL_TOKEN_FILE."`
	JSON bool   `env:"KEYTOLL_JSON" help:"Print JSON instead of a table."`
}

// run gives a command its client and its output, and words the error it ends with.
func (c *connection) run(s *Streams, command func(api *client.Client, out *output) error) error {
	token, err := Secret("KEYTOLL_TOKEN")
	if err != nil {
		return err
	}
	if token == "" {
		return errors.New("no credential: set KEYTOLL_TOKEN or KEYTOLL_TOKEN_FILE to the root credential or an operator key")
	}
	api, err := client.New(strings.FieldsFunc(c.URL, func(r rune) bool { return r == ',' || r == ' ' }), token)
	if err != nil {
		return fmt.Errorf("KEYTOLL_URL (--url) or KEYTOLL_TOKEN: %w", err)
	}
	out := newOutput(s, c.JSON)
	err = command(api, out)
	if flushErr := out.flush(); err == nil {
		err = flushErr
	}
	return explain(err)
}

func explain(err error) error {
	if _, silent := errors.AsType[Exit](err); silent || err == nil {
		return err
	}
	var hint string
	if p, ok := errors.AsType[*client.Problem](err); ok && p.Code == client.ProblemUnauthorized {
		hint = "; check KEYTOLL_TOKEN"
	}
	if op, ok := errors.AsType[*net.OpError](err); ok && op.Op == "dial" {
		hint = "; check that a node is running, and KEYTOLL_URL (--url)"
	}
	if _, unknown := errors.AsType[*client.UnknownOutcomeError](err); unknown {
		hint = "" // something did answer, and the message may end in flags to copy
	}
	return &explained{err: err, hint: hint}
}

// explained is an error that is safe to print: a Problem may quote users' text.
type explained struct {
	err  error
	hint string
}

func (e *explained) Error() string { return printable(e.err.Error()) + e.hint }
func (e *explained) Unwrap() error { return e.err }

func isProblem(err error, code string) bool {
	p, ok := errors.AsType[*client.Problem](err)
	return ok && p.Code == code
}
