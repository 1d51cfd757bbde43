package keyfile

import (
	"encoding/json"
	"errors"
	"regexp"
	"slices"
	"strings"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/api/whole"
)

var (
	usageText = regexp.MustCompile(`^([\w.:-]+)\s*=\s*(` + amountText + `)(?:[\s,;|]+|$)`)
	errUsage  = errors.New("write a whole number, NAME=N for each quota, or a JSON array of {name, used, resetAt}")
)

// parseUsage reads "40", "credits=40 daily=3", or the usage of a key as the API gives it.
func parseUsage(text string) ([]client.PortableUsage, error) {
	if n, err := whole.Parse(text); err == nil && n >= 0 {
		return []client.PortableUsage{{Used: n}}, nil
	} else if err != nil && !errors.Is(err, whole.ErrSyntax) {
		return nil, err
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
		n, err := whole.Parse(m[2])
		if err != nil {
			return nil, err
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
	if whole.Unmarshal([]byte(text), &items) != nil {
		return nil, errUsage
	}
	for _, item := range items {
		used, err := whole.ParseDecimal(item.Used.String())
		if err != nil || used < 0 || item.Lost < 0 || used+item.Lost < 0 {
			return nil, errUsage
		}
		usage = append(usage, client.PortableUsage{Name: item.Name, Used: used + item.Lost, ResetAt: item.ResetAt})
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
