package remote

import (
	"fmt"
	"slices"
	"strings"
)

// clearable is a field that --clear can empty.
type clearable struct {
	flag, json string
	given      bool // its own flag sets it
}

// parseClear returns the fields that --clear names, as JSON spells them.
func parseClear(names []string, fields []clearable) (cleared []string, err error) {
	for _, name := range names {
		i := slices.IndexFunc(fields, func(f clearable) bool { return name == f.flag || name+"s" == f.flag || name == f.json })
		if i < 0 {
			flags := make([]string, len(fields))
			for i, f := range fields {
				flags[i] = f.flag
			}
			last := len(flags) - 1
			return nil, fmt.Errorf("--clear %.60q: choose from %s and %s", name, strings.Join(flags[:last], ", "), flags[last])
		}
		if fields[i].given {
			return nil, fmt.Errorf("%s is both set and cleared: choose one", fields[i].flag)
		}
		cleared = append(cleared, fields[i].json)
	}
	return cleared, nil
}

func anyGiven(fields []clearable) bool {
	return slices.ContainsFunc(fields, func(f clearable) bool { return f.given })
}
