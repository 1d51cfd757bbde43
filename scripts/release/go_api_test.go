//go:build release

package release

import (
	"flag"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

var apidiff = flag.String("apidiff", "apidiff", "the apidiff command, which `make test-release` installs")

const module = "github.com/keytoll/keytoll/"

// formatRose is no break: fsm.Format is there to say which format a release writes.
const formatRose = "fsm: Format: value changed from "

// aliased are the internal types that api exports through its aliases. apidiff
// compares another package's type only by its name, so it is run on theirs too.
var aliased = map[string]*regexp.Regexp{
	"api/internal/session": regexp.MustCompile(`^(\(\*)?(Config|ClaimNames)\b`),
	"api/internal/core":    regexp.MustCompile(`^(\(\*)?User\b`),
}

func (s tree) packages(t *testing.T) (folders []string) {
	for path := range strings.FieldsSeq(s.run(t, "go", "list", "-f", `{{if ne .Name "main"}}{{.ImportPath}}{{end}}`, "./...")) {
		folders = append(folders, strings.TrimPrefix(path, module))
	}
	return folders
}

func isExported(folder string) bool {
	parts := strings.Split(folder, "/")
	return parts[0] != "scripts" && !slices.Contains(parts, "internal")
}

// goBreaks lists apidiff's incompatible changes, each after its package's folder.
func goBreaks(t *testing.T, released, later tree) (found []string) {
	kept, exportData := later.packages(t), filepath.Join(t.TempDir(), "released")
	for _, folder := range released.packages(t) {
		if !isExported(folder) && aliased[folder] == nil {
			continue
		}
		if !slices.Contains(kept, folder) {
			found = append(found, folder+": the package was removed")
			continue
		}
		released.run(t, *apidiff, "-w", exportData, module+folder)
		for line := range strings.Lines(later.run(t, *apidiff, "-incompatible", "-allow-internal", exportData, module+folder)) {
			change := strings.TrimPrefix(strings.TrimSpace(line), "- ")
			if only := aliased[folder]; only == nil || only.MatchString(change) {
				found = append(found, folder+": "+change)
			}
		}
	}
	return slices.DeleteFunc(found, func(change string) bool { return strings.HasPrefix(change, formatRose) })
}

func TestGoAPI(t *testing.T) {
	t.Parallel()
	t.Run("is kept", func(t *testing.T) {
		for _, found := range goBreaks(t, releasedTree(t), currentTree(t)) {
			t.Error(found)
		}
	})
	t.Run("shows planted breaks", func(t *testing.T) {
		// Each real package is imported by another, so the release gets one that can go.
		released := releasedTree(t).with(testbed.Patch{File: "api/retired/retired.go", New: "package retired"})
		found := goBreaks(t, released, currentTree(t).with(patchesOf(goPlants)...))
		wantPlants(t, append(goPlants, plant{want: "api/retired: the package was removed"}), found)
	})
}
