package acceptance

import (
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

// offlineUser runs commands that call no node.
func offlineUser(t *testing.T) cliUser { return cliUser{T: t, binary: testbed.Binary(t)} }

func TestVersionFlag(t *testing.T) {
	t.Parallel()
	o := offlineUser(t)
	want, _ := o.exits(0, "version")
	if got, _ := o.exits(0, "--version"); got != want || !strings.HasPrefix(got, "keytoll ") {
		t.Errorf("--version printed %q, and version %q", got, want)
	}
	o.says(2, "unknown flag --version", "verify --version") // 0 would mean that the key passed
}

var (
	listedCommand = regexp.MustCompile(`(?m)^  ([a-z][a-z -]*?)  `)
	listedFlag    = regexp.MustCompile(`(?m)^  (?:-\w, |    )?--(\[no-\])?([a-z-]+)`)
)

// listedIn reads the subcommands and the flags from a command's help.
func listedIn(help string) (commands, flags []string) {
	_, list, _ := strings.Cut(help, "\nCommands:\n")
	for _, m := range listedCommand.FindAllStringSubmatch(list, -1) {
		commands = append(commands, m[1][strings.LastIndex(m[1], " ")+1:])
	}
	for _, m := range listedFlag.FindAllStringSubmatch(help, -1) {
		if flags = append(flags, "--"+m[2]); m[1] != "" {
			flags = append(flags, "--no-"+m[2])
		}
	}
	return commands, flags
}

func TestEveryCommandHasHelpAndCompletion(t *testing.T) {
	t.Parallel()
	o := offlineUser(t)
	wantOffered := func(command, partial string, want []string) {
		answer, _ := o.exits(0, "__complete "+command, partial)
		if got := firstWords(answer); !slices.Equal(got, slices.Sorted(slices.Values(want))) {
			t.Errorf("%q completes to %v, but the help lists %v", command+" "+partial, got, want)
		}
	}
	all := []string{""}
	for i := 0; i < len(all); i++ {
		help, _ := o.exits(0, "help "+all[i])
		if byFlag, _ := o.exits(0, all[i]+" --help"); help != byFlag || !strings.HasPrefix(help, "Usage: keytoll"+all[i]) {
			t.Errorf("help%s printed\n%s\nand --help\n%s", all[i], help, byFlag)
		}
		commands, flags := listedIn(help)
		if all[i] != " help" {
			wantOffered(all[i], "-", flags)
		}
		if len(commands) > 0 {
			wantOffered(all[i], "", commands)
		}
		for _, name := range commands {
			all = append(all, all[i]+" "+name)
		}
	}
	if !slices.Contains(all, " owners top-up") {
		t.Errorf("the help leads only to %q", all)
	}
	o.says(2, "unexpected argument nope", "help nope")
	o.says(2, `did you mean "create"`, "help keys creat")
	o.says(2, `"bash","zsh","fish"`, "completion csh")
}

// firstWords returns the first word of each line, sorted.
func firstWords(text string) (words []string) {
	for line := range strings.Lines(text) {
		if fields := strings.Fields(line); len(fields) > 0 {
			words = append(words, fields[0])
		}
	}
	slices.Sort(words)
	return words
}
