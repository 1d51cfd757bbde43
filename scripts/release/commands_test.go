//go:build release

package release

import (
	"encoding/json"
	"fmt"
	"testing"
)

// command is what testdata/list_commands.go prints.
type command struct {
	Names            []string // with the aliases
	Flags, Arguments []value
	Commands         []command
}

type value struct {
	Names, Envs, Enum      []string // Names has every spelling of a flag
	Switch, List, Required bool
}

// grammarOf asks the binary's own parser, since --help leaves out aliases and hidden flags.
func grammarOf(t *testing.T, source tree) (root command) {
	t.Helper()
	lister := source.with(added(t, "cmd/keytoll", "list_commands.go")).build(t)
	if err := json.Unmarshal([]byte(source.run(t, lister, "version")), &root); err != nil {
		t.Fatal(err)
	}
	return root
}

// addCommand treats all names alike, so a rename that keeps the old one as an alias is no break.
func (s surface) addCommand(parent string, c command) {
	for _, name := range c.Names {
		at := parent + " " + name
		s.offer(at)
		for _, flag := range c.Flags {
			for _, spelling := range flag.Names {
				s.addValue(at+" "+spelling, at, flag)
			}
		}
		for i, argument := range c.Arguments {
			s.addValue(fmt.Sprintf("%s argument %d", at, i+1), at, argument)
		}
		for _, child := range c.Commands {
			s.addCommand(at, child)
		}
	}
}

func (s surface) addValue(at, command string, v value) {
	s.offer(at)
	for _, env := range v.Envs {
		s.offer(at + " reads $" + env)
	}
	s.addEnum(at, v.Enum, true)
	if v.Switch {
		s.offer(at + " needs no value")
	} else {
		s.offer(at + " takes a value")
	}
	if v.List {
		s.offer(at + " may be repeated")
	}
	if v.Required {
		s.demand(at+" is required", command)
	}
}
