package remote

import (
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/cmd/keytoll/internal/keyfile"
)

// parseLimits reads the values of --limit. With none it returns nil.
func parseLimits(values []string) ([]client.Limit, error) { return parseLimitsOf("--limit", values) }

func parseLimitsOf(flag string, values []string) ([]client.Limit, error) {
	var limits []client.Limit
	for _, value := range values {
		parsed, err := keyfile.ParseLimits(value)
		if err != nil {
			return nil, fmt.Errorf("%s %.60q: %w", flag, value, err)
		}
		limits = append(limits, parsed...)
	}
	return limits, nil
}

// parseMetadata reads the value of --metadata. It returns nil for "".
func parseMetadata(text string) (json.RawMessage, error) {
	if text = strings.TrimSpace(text); text == "" {
		return nil, nil
	}
	if text[0] != '{' || !json.Valid([]byte(text)) {
		return nil, errors.New(`--metadata must be a JSON object, such as '{"plan":"pro"}'`)
	}
	return json.RawMessage(text), nil
}

func unlessEmpty(s string) *string {
	if s == "" {
		return nil
	}
	return &s
}

var inDays = regexp.MustCompile(`^[0-9]{1,5}d$`)

// parseSpan reads a duration, or a whole number of days such as 30d.
func parseSpan(text string) (time.Duration, error) {
	if inDays.MatchString(text) {
		days, err := strconv.Atoi(strings.TrimSuffix(text, "d"))
		return time.Duration(days) * 24 * time.Hour, err
	}
	d, err := time.ParseDuration(text)
	if err != nil || d < 0 {
		return 0, errors.New("write a duration such as 90m, 24h or 30d")
	}
	return d, nil
}

// Which way a span reaches from now.
const (
	ahead = 1
	ago   = -1
)

// parseMoment reads a time, a UTC date, or a span from now. It returns nil for "".
func parseMoment(flag, text string, direction int64) (*client.Time, error) {
	if text == "" {
		return nil, nil
	}
	if span, err := parseSpan(text); err == nil {
		return client.At(time.Now().Add(time.Duration(direction * int64(span)))), nil
	}
	if day, err := time.Parse(time.DateOnly, text); err == nil {
		return client.At(day), nil
	}
	t, err := client.ParseTime(text)
	if err != nil {
		return nil, fmt.Errorf("%s %.60q: write a time (2030-05-15T10:00:00Z), a UTC date (2030-05-15) or a span (24h, 30d)", flag, text)
	}
	return &t, nil
}
