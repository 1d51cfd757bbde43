package main

import (
	"encoding/json"
	"os"

	"github.com/alecthomas/kong"
)

// BeforeReset is the parser's first hook. It prints the grammar, and ends the process.
func (*commands) BeforeReset(parser *kong.Kong) error {
	if err := json.NewEncoder(os.Stdout).Encode(listCommand(parser.Model.Node)); err != nil {
		return err
	}
	os.Exit(0)
	return nil
}

type listedCommand struct {
	Names            []string
	Flags, Arguments []listedValue
	Commands         []listedCommand
}

type listedValue struct {
	Names, Envs, Enum      []string
	Switch, List, Required bool
}

func listCommand(n *kong.Node) listedCommand {
	c := listedCommand{Names: append([]string{n.Name}, n.Aliases...)}
	for _, group := range n.AllFlags(false) {
		for _, f := range group {
			v := listValue(f.Value)
			v.Names, v.Envs = []string{"--" + f.Name}, f.Envs
			for _, alias := range f.Aliases {
				v.Names = append(v.Names, "--"+alias)
			}
			if f.Short != 0 {
				v.Names = append(v.Names, "-"+string(f.Short))
			}
			if negation := f.Tag.Negatable; negation == "_" { // kong's mark for the usual one
				v.Names = append(v.Names, "--no-"+f.Name)
			} else if negation != "" {
				v.Names = append(v.Names, "--"+negation)
			}
			c.Flags = append(c.Flags, v)
		}
	}
	for _, argument := range n.Positional {
		c.Arguments = append(c.Arguments, listValue(argument))
	}
	for _, child := range n.Children {
		c.Commands = append(c.Commands, listCommand(child))
	}
	return c
}

func listValue(v *kong.Value) listedValue {
	listed := listedValue{Switch: v.IsBool(), List: v.IsCumulative(), Required: v.Required}
	if v.Enum != "" {
		listed.Enum = v.EnumSlice()
	}
	return listed
}
