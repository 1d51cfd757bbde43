package keyfile

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
)

const maxIgnoredNames = 256

var (
	// An unknown column with such a name probably ends or limits a key.
	soundsEnding   = regexp.MustCompile(`delet|remov|revo[kc]|expir|block|locked|disab|enab|activ(e|at)|suspend|banned|cancel|archiv|valid|until|ttl|status|^state$`)
	soundsLimiting = regexp.MustCompile(`usage|^used|spen[dt]|remaining|credit|balance|quota|budget|limit|^rate$|allowedip|^tier$`)
)

// columnFinder knows the columns by name, as the options have changed them.
type columnFinder struct {
	ignore        map[string]bool
	ignoreUnknown bool
	renames       []rename

	ignored []string // the names that were met and passed over
}

type rename struct {
	from, folded string
	to           column
	met          bool
}

func newColumnFinder(opts *Options) (*columnFinder, error) {
	f := &columnFinder{ignore: map[string]bool{}, ignoreUnknown: opts.IgnoreUnknown}
	for _, name := range opts.Ignore {
		f.ignore[foldName(name)] = true
	}
	for _, text := range opts.Rename {
		at := strings.LastIndexByte(text, '=')
		if at < 0 || foldName(text[:at]) == "" {
			return nil, fmt.Errorf("--column %.60q: write FROM=TO, such as user_id=owner", text)
		}
		to, known := columnsByName[foldName(text[at+1:])]
		r := rename{from: trim(text[:at]), folded: foldName(text[:at]), to: to}
		switch {
		case !known:
			return nil, fmt.Errorf("--column %.60q: what follows = must be one of %s", text, strings.Join(columnNames[:], ", "))
		case f.ignore[r.folded] || f.renameOf(r.folded) != nil:
			return nil, fmt.Errorf("--column %.60q: another --column or --ignore-column names the same column", text)
		}
		f.renames = append(f.renames, r)
	}
	return f, nil
}

func (f *columnFinder) renameOf(folded string) *rename {
	if i := slices.IndexFunc(f.renames, func(r rename) bool { return r.folded == folded }); i >= 0 {
		return &f.renames[i]
	}
	return nil
}

func (f *columnFinder) find(name string) column {
	name = foldName(name)
	if f.ignore[name] {
		return colIgnored
	}
	if r := f.renameOf(name); r != nil {
		return r.to
	}
	if c, ok := columnsByName[name]; ok {
		return c
	}
	return colUnknown
}

// meet is find for a name that is certainly one of the file's columns.
func (f *columnFinder) meet(name string) column {
	c := f.find(name)
	if c == colIgnored || c == colUnknown && f.ignoreUnknown && foldName(name) != "" {
		return f.passOver(name)
	}
	if r := f.renameOf(foldName(name)); r != nil {
		r.met = true
	}
	return c
}

func (f *columnFinder) passOver(name string) column {
	if len(f.ignored) < maxIgnoredNames && !slices.Contains(f.ignored, name) {
		f.ignored = append(f.ignored, strings.Clone(name))
	}
	return colIgnored
}

// isParent reports whether a rename reaches into the object called name, as consumer.id does.
func (f *columnFinder) isParent(name string) bool {
	return slices.ContainsFunc(f.renames, func(r rename) bool {
		parent, _, nested := strings.Cut(r.from, ".")
		return nested && foldName(parent) == foldName(name)
	})
}

// unmet lists the columns that were to be renamed, and that the file has not had.
func (f *columnFinder) unmet() (names []string) {
	for _, r := range f.renames {
		if !r.met {
			names = append(names, r.from)
		}
	}
	return names
}

func (f *columnFinder) warnings() (warnings []string) {
	for _, name := range f.ignored {
		folded, shown := foldName(name), quoteNames([]string{name})
		switch c, known := columnsByName[folded]; {
		case known && c >= firstEnding || soundsEnding.MatchString(folded):
			warnings = append(warnings, "The column "+shown+" was passed over. If it marks keys as revoked, disabled or expired, those keys will work again.")
		case c == colSalt || c == colAlgorithm:
			warnings = append(warnings, "The column "+shown+" was passed over. A key works only if its hash is the SHA-256 of the whole key, with no salt.")
		case soundsLimiting.MatchString(folded):
			warnings = append(warnings, "The column "+shown+" was passed over. If it limits keys or counts what they have spent, that no longer holds.")
		}
	}
	if unmet := f.unmet(); unmet != nil {
		warnings = append(warnings, "No row has the field "+quoteNames(unmet)+", which --column names.")
	}
	return warnings
}

// unknownError names what it can of the columns, since a typo such as "limts"
// would otherwise make an unlimited key.
func unknownError(noun string, names []string) error {
	caution := ""
	if i := slices.IndexFunc(names, func(name string) bool { return soundsEnding.MatchString(foldName(name)) }); i >= 0 {
		caution = "; if " + quoteNames(names[i:i+1]) + " marks dead keys, passing over it would bring them back"
	}
	return fmt.Errorf("unknown %s %s: say what it is with --column FROM=TO, or pass over it with --ignore-column%s (known: %s)",
		noun, quoteNames(names), caution, strings.Join(columnNames[:], ", "))
}
