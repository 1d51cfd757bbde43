package tutorial

import (
	"os"
	"os/exec"
	"regexp"
	"runtime"
	"testing"
)

// unpackArchive moves the reader into the archive for this machine.
func (r *reader) unpackArchive(t *testing.T) {
	t.Helper()
	name := "keytoll-v9.9.9-" + runtime.GOOS + "-" + runtime.GOARCH
	for _, args := range [][]string{
		{"make", "dist-archives", "VERSION=v9.9.9", "PLATFORMS=" + runtime.GOOS + "/" + runtime.GOARCH},
		{"tar", "-xzf", "dist/" + name + ".tar.gz"},
	} {
		command := exec.CommandContext(t.Context(), args[0], args[1:]...)
		command.Dir, command.Env = r.dir, r.env
		if out, err := command.CombinedOutput(); err != nil {
			t.Fatalf("%s: %v\n%s", args, err, out)
		}
	}
	r.dir = r.path(name)
}

func TestTheArchivesReadme(t *testing.T) {
	r := newReader(t)
	r.unpackArchive(t)
	page := read(t, r.path("README.md"))
	links := regexp.MustCompile(`\]\(([^)#]+)`).FindAllStringSubmatch(page, -1)
	if len(links) == 0 {
		t.Error("the README leads nowhere")
	}
	for _, link := range links {
		if _, err := os.Stat(r.path(link[1])); err != nil {
			t.Errorf("a link leads out of the archive: %v", err)
		}
	}
	prove(t, r.follow, page)
}
