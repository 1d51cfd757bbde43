// Package completion completes a command line from the parser's own grammar.
// A shell's script only passes the words on, so it never needs to be renewed.
package completion

import (
	"slices"
	"strings"

	"github.com/alecthomas/kong"
)

// Candidate is a word that may come next.
type Candidate struct{ Word, Help string }

// Candidates completes the last of the words that follow the program's name,
// which is empty after a space. With none, the shell offers file names.
func Candidates(root *kong.Node, words []string) []Candidate {
	if len(words) == 0 {
		return nil
	}
	at, partial := place{root: root, command: root}, words[len(words)-1]
	for _, word := range words[:len(words)-1] {
		at.pass(word)
	}
	return slices.DeleteFunc(at.offers(partial), func(c Candidate) bool { return !strings.HasPrefix(c.Word, partial) })
}

// place is where the words so far have led.
type place struct {
	root, command *kong.Node
	awaiting      *kong.Flag // whose value comes next
	arguments     int
	flagsEnded    bool
	inHelp        bool // after help, only commands' names follow
}

func (p *place) pass(word string) {
	switch child := p.child(word); {
	case p.awaiting != nil:
		p.awaiting = nil
	case word == "--":
		p.flagsEnded = true
	case p.isFlag(word) && word != "-":
		if f := p.flag(word); f != nil && !f.IsBool() {
			p.awaiting = f
		}
	case child == nil:
		p.arguments++
	case child.Name == "help" && p.command == p.root:
		p.inHelp = true
	default:
		p.command = child
	}
}

func (p *place) offers(partial string) (all []Candidate) {
	name, _, hasValue := strings.Cut(partial, "=")
	switch {
	case p.awaiting != nil:
		return values(p.awaiting.Value, "")
	case p.isFlag(partial) && hasValue:
		if f := p.flag(name); f != nil {
			return values(f.Value, name+"=")
		}
	case p.isFlag(partial):
		for _, f := range p.flags() {
			all = append(all, Candidate{"--" + f.Name, f.Help})
			if f.Tag.Negatable != "" {
				all = append(all, Candidate{"--no-" + f.Name, "The opposite of --" + f.Name + "."})
			}
		}
	case p.arguments < len(p.command.Positional) && !p.inHelp:
		return values(p.command.Positional[p.arguments], "")
	case p.arguments == 0:
		for _, child := range p.command.Children {
			if !child.Hidden {
				all = append(all, Candidate{child.Name, child.Help})
			}
		}
	}
	return all
}

func (p *place) child(name string) *kong.Node {
	for _, child := range p.command.Children {
		if child.Name == name {
			return child
		}
	}
	return nil
}

func (p *place) isFlag(word string) bool {
	return strings.HasPrefix(word, "-") && !p.flagsEnded && !p.inHelp
}

func (p *place) flags() []*kong.Flag { return slices.Concat(p.command.AllFlags(true)...) }

func (p *place) flag(word string) *kong.Flag {
	name, isLong := strings.CutPrefix(word, "--")
	for _, f := range p.flags() {
		if isLong && (f.Name == name || slices.Contains(f.Aliases, name)) || word == "-"+string(f.Short) {
			return f
		}
	}
	return nil
}

func values(v *kong.Value, prefix string) (all []Candidate) {
	if v.Enum == "" {
		return nil
	}
	for _, value := range v.EnumSlice() {
		all = append(all, Candidate{Word: prefix + value})
	}
	return all
}
