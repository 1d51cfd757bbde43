package remote

import (
	"strings"
	"testing"

	"github.com/alecthomas/kong"
)

func grammar(t *testing.T) (*kong.Kong, *Commands) {
	t.Helper()
	var cli struct {
		Commands `embed:""`
	}
	parser, err := kong.New(&cli)
	if err != nil {
		t.Fatal(err)
	}
	return parser, &cli.Commands
}

func TestEveryFlagHasItsCommandsVariable(t *testing.T) {
	parser, _ := grammar(t)
	for _, command := range parser.Model.Leaves(false) {
		for _, flag := range command.Flags {
			name := command.Path() + " " + flag.Name
			if flag.Name == "url" || flag.Name == "json" {
				name = flag.Name
			}
			want := "KEYTOLL_" + strings.ToUpper(strings.NewReplacer(" ", "_", "-", "_").Replace(name))
			if len(flag.Envs) != 1 || flag.Envs[0] != want {
				t.Errorf("%s --%s reads %v, want %s", command.Path(), flag.Name, flag.Envs, want)
			}
		}
	}
}
