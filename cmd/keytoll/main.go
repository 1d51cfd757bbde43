// Keytoll issues API keys, and tells gateways on every request whether a key may pass.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"reflect"
	"syscall"

	"github.com/alecthomas/kong"

	"github.com/keytoll/keytoll/cmd/keytoll/internal/completion"
	"github.com/keytoll/keytoll/cmd/keytoll/internal/remote"
)

type commands struct {
	Serve   serveCmd        `cmd:"" help:"Run a node."`
	Dev     devCmd          `cmd:"" help:"Run three nodes on loopback, to try Keytoll out."`
	Remote  remote.Commands `embed:""`
	Gateway gatewayCmd      `cmd:"" help:"Print the file that puts nginx, Caddy, Envoy or Traefik in front of an API, or HAProxy in front of the nodes."`
	Session sessionCommands `embed:""`
	Recover recoverCmd      `cmd:"" help:"Make a stopped survivor a cluster of its own, after quorum is lost for good."`
	Ready   readyCmd        `cmd:"" help:"Exit with 0 if the node on this host is serving."`
	Version versionCmd      `cmd:"" help:"Print the version, as keytoll --version does."`

	Help       helpCmd       `cmd:"" help:"Show a command's arguments and flags."`
	Completion completionCmd `cmd:"" help:"Print a script that makes Tab complete commands and flags in bash, zsh or fish."`
}

const exitUsage = 2

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal ends the process at once
	err := run(ctx, os.Args[1:], &remote.Streams{In: os.Stdin, Out: os.Stdout, Err: os.Stderr})
	if code, silent := errors.AsType[remote.Exit](err); silent {
		os.Exit(int(code))
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "keytoll:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, args []string, streams *remote.Streams) error {
	parser, err := kong.New(new(commands),
		kong.Name("keytoll"), kong.Description("API keys, with exact quotas and revocations that hold everywhere at once."),
		kong.Writers(streams.Out, streams.Err), kong.ConfigureHelp(kong.HelpOptions{Compact: true, NoExpandSubcommands: true}),
		kong.BindTo(ctx, (*context.Context)(nil)), kong.Bind(streams),
		kong.KindMapper(reflect.Int64, kong.MapperFunc(readWhole)), kong.KindMapper(reflect.Int, kong.MapperFunc(readWhole)),
	)
	if err != nil {
		return err
	}
	switch {
	case len(args) == 0:
		args = []string{"--help"}
	case args[0] == "--version":
		// As a flag it would reach every command, and `verify --version` would exit as a pass does.
		args = append([]string{"version"}, args[1:]...)
	case args[0] == completion.Request:
		return completion.Write(streams.Out, completion.Candidates(parser.Model.Node, args[1:]))
	}
	command, err := parser.Parse(args)
	if err != nil && args[0] == "diff" {
		return fmt.Errorf("%w; see --help", err) // its exit code 2 means a difference
	}
	if err != nil {
		return usageError(parser, err)
	}
	return command.Run()
}

func usageError(parser *kong.Kong, err error) error {
	parser.Errorf("%s; see --help", err)
	return remote.Exit(exitUsage)
}
