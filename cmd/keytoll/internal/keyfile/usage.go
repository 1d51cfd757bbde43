package keyfile

import (
	"encoding/json"
	"errors"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/keytoll/keytoll/api/client"
)

const creditsName = "credits"

var (
	usageText    = regexp.MustCompile(`^([\w.:-]+)\s*=\s*([0-9]+)(?:[\s,;|]+|$)`)
	withExponent = regexp.MustCompile(`^\d(?:\.\d+)?[eE]\+?\d\d?$`)
	errUsage     = errors.New("write a whole number, NAME=N for each quota, or a JSON array of {name, used, resetAt}")
)

// parseCount takes the 40.0 and 1.5e+06 that data frames write for whole numbers.
func parseCount(text string) (int64, bool) {
	if withExponent.MatchString(text) {
		f, _ := strconv.ParseFloat(text, 64)
		text = strconv.FormatFloat(f, 'f', -1, 64)
	}
	n, err := strconv.ParseInt(strings.TrimSuffix(text, ".0"), 10, 64)
	return n, err == nil && n >= 0
}

// parseUsage reads "40", "credits=40 daily=3", or the usage of a key as the API gives it.
func parseUsage(text string) ([]client.PortableUsage, error) {
	if n, ok := parseCount(text); ok {
		return []client.PortableUsage{{Used: n}}, nil
	}
	if strings.HasPrefix(text, "[") {
		return parseUsageArray(text)
	}
	var usage []client.PortableUsage
	for text != "" {
		m := usageText.FindStringSubmatch(text)
		if m == nil {
			return nil, errUsage
		}
		n, ok := parseCount(m[2])
		if !ok {
			return nil, errUsage
		}
		usage, text = append(usage, client.PortableUsage{Name: m[1], Used: n}), text[len(m[0]):]
	}
	return usage, nil
}

func parseUsageArray(text string) (usage []client.PortableUsage, err error) {
	// The API's other fields are let through. Used is required, so that a typo cannot make it 0.
	var items []struct {
		Name    string       `json:"name"`
		Used    json.Number  `json:"used"`
		Lost    int64        `json:"lost"`
		ResetAt *client.Time `json:"resetAt"`
	}
	if json.Unmarshal([]byte(text), &items) != nil {
		return nil, errUsage
	}
	for _, item := range items {
		used, ok := parseCount(item.Used.String())
		if used += item.Lost; !ok || item.Lost < 0 || used < 0 {
			return nil, errUsage
		}
		usage = append(usage, client.PortableUsage{Name: item.Name, Used: used, ResetAt: item.ResetAt})
	}
	return usage, nil
}

func (e *entry) readUsage(k *client.PortableKey, text string, opts *Options) (err error) {
	usage, err := parseUsage(text)
	if opts.WithUsage {
		k.Usage, e.doubts[carriedUsage] = usage, true
		return err
	}
	e.doubts[droppedUsage] = err != nil || slices.ContainsFunc(usage, func(u client.PortableUsage) bool { return u.Used > 0 })
	return nil
}

// addCredits gives a key what it had left elsewhere, as a limit that never resets.
func addCredits(k *client.PortableKey, text string) error {
	left, ok := parseCount(text)
	switch {
	case !ok:
		return errors.New("write a whole number that is 0 or more, or leave it empty for no limit")
	case slices.ContainsFunc(k.Limits, func(l client.Limit) bool { return l.Name == creditsName }):
		return errors.New("limits has one of that name too: give only one of them")
	}
	k.Limits = append(k.Limits, client.Limit{Name: creditsName, Limit: left, Window: "total"})
	return nil
}
