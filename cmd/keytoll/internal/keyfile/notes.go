package keyfile

import (
	"fmt"
	"time"
)

// doubt is something about a good row that the user should hear of, once for the whole file.
type doubt int

const (
	digestAsKey doubt = iota
	foreignPrefix
	droppedUsage
	spentTTL
	overdrawn
	countedTTL
	carriedUsage
	givenCredits
	noCredits
	doubtKinds
)

var doubtWarnings = [...]string{
	digestAsKey:   "The key looks like a hash %s. If it is one, its holder will be refused and the hash itself will work: for a SHA-256, " + readAsHash + ".",
	foreignPrefix: "The key does not start with its prefix %s. If its holder sends both together, join them in the file.",
	droppedUsage:  "Usage was passed over %s, so spent quotas and credits are full again. Give --with-usage to carry it over.",
	spentTTL:      "The ttl is 0 or less %s, which was read as expired. If it means that the key never expires, give --zero-is-never.",
	overdrawn:     "The credits are below 0 %s, which was read as spent. The debt is not carried over.",
}

type tally struct{ rows, firstLine int }

func (t tally) String() string {
	if t.rows == 1 {
		return fmt.Sprintf("on line %d", t.firstLine)
	}
	return fmt.Sprintf("in %d rows, the first on line %d", t.rows, t.firstLine)
}

// counted gives the count even if it is 1.
func (t tally) counted() string {
	if t.rows == 1 {
		return "in 1 row, " + t.String()
	}
	return t.String()
}

func (r *Reader) countDoubts(e *entry, line int) {
	for d, raised := range e.doubts {
		if t := &r.doubts[d]; raised {
			if t.rows++; t.rows == 1 {
				t.firstLine = line
			}
		}
	}
}

// Notes tells what the reader has so far assumed about the file.
func (r *Reader) Notes() []string {
	notes := r.rows.notes()
	if r.lines.legacyAt > 0 {
		notes = append(notes, fmt.Sprintf("Line %d is not UTF-8, so the file was read as Windows-1252. If that is wrong, give --encoding.", r.lines.legacyAt))
	}
	if r.doubts[countedTTL].rows > 0 {
		notes = append(notes, fmt.Sprintf("Each ttl was read as the seconds left at %s. If the export was made earlier, or a ttl counts from createdAt, give --ttl-from.",
			r.opts.TTLFrom.UTC().Format(time.RFC3339)))
	}
	return notes
}

// Warnings tells, once the whole file is read, how its keys may come to differ from what they were.
func (r *Reader) Warnings() []string {
	warnings := append(r.finder.warnings(), r.rows.warnings()...)
	for d, format := range doubtWarnings {
		if t := r.doubts[d]; t.rows > 0 {
			warnings = append(warnings, fmt.Sprintf(format, t))
		}
	}
	if t := r.doubts[noCredits]; t.rows > 0 && r.doubts[givenCredits].rows > 0 {
		warnings = append(warnings, fmt.Sprintf("The credits are empty %s, which was read as no limit on credits. For a key that has none left, write 0.", t.counted()))
	}
	if r.opts.WithUsage && r.doubts[carriedUsage].rows == 0 {
		warnings = append(warnings, "No row has any usage to carry over. Export with --with-usage, or name the column with --column NAME=usage.")
	}
	return warnings
}
