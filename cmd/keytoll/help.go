package main

import (
	"io"

	"github.com/alecthomas/kong"

	"github.com/keytoll/keytoll/cmd/keytoll/internal/completion"
	"github.com/keytoll/keytoll/cmd/keytoll/internal/remote"
)

type helpCmd struct {
	Command []string `arg:"" optional:"" help:"A command, such as keys or keys create."`
}

func (c *helpCmd) Run(parsed *kong.Context) error {
	topic, err := kong.Trace(parsed.Kong, c.Command)
	if err != nil {
		return err
	}
	if topic.Error != nil {
		return usageError(parsed.Kong, topic.Error)
	}
	return topic.PrintUsage(false)
}

type completionCmd struct {
	Shell string `arg:"" enum:"bash,zsh,fish" help:"bash, zsh or fish."`
}

func (c *completionCmd) Help() string {
	return `Add the line for your shell to its startup file:

	eval "$(keytoll completion bash)"    # ~/.bashrc
	source <(keytoll completion zsh)     # ~/.zshrc, after compinit
	keytoll completion fish | source     # ~/.config/fish/config.fish`
}

func (c *completionCmd) Run(s *remote.Streams) error {
	script, err := completion.Script(c.Shell)
	if err == nil {
		_, err = io.WriteString(s.Out, script)
	}
	return err
}
