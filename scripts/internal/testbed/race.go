package testbed

import (
	"regexp"
	"slices"
	"strings"
)

// A node's log is searched for races, so its exit code need not tell of them too.
const raceOptions = "GORACE=exitcode=0"

var (
	raceReport = regexp.MustCompile(`(?s)WARNING: DATA RACE\n.*?\n==================\n`)
	raceAccess = regexp.MustCompile(`(?m)^(?:Previous )?(?i:read|write) at .*\n +(\S+)\(\)$`)
)

// withoutRaftsOwnRace drops the reports of one race inside hashicorp/raft 1.7.3.
// When a member's address changes, its id is written again under a lock, and read
// without it. The two ids are equal, so whatever is read is right.
func withoutRaftsOwnRace(log string) string {
	return raceReport.ReplaceAllStringFunc(log, func(report string) string {
		var places []string
		for _, access := range raceAccess.FindAllStringSubmatch(report, -1) {
			places = append(places, strings.TrimPrefix(access[1], "github.com/hashicorp/raft."))
		}
		if slices.Sort(places); slices.Equal(places, []string{"(*Raft).startStopReplication", "updateLastAppended"}) {
			return ""
		}
		return report
	})
}
