package client

import (
	"encoding/json"
	"fmt"
	"strings"
	"time"
)

// TimeLayout is how the API writes a time: UTC, with milliseconds.
const TimeLayout = "2006-01-02T15:04:05.000Z"

// Time is a time.Time that is written in TimeLayout and read from any RFC 3339 form.
type Time struct{ time.Time }

// At returns t in the form that optional fields take.
func At(t time.Time) *Time { return &Time{t} }

// String returns the time as the API writes it.
func (t Time) String() string { return t.UTC().Format(TimeLayout) }

// MarshalJSON implements json.Marshaler.
func (t Time) MarshalJSON() ([]byte, error) {
	b := append(make([]byte, 0, len(TimeLayout)+2), '"')
	return append(t.UTC().AppendFormat(b, TimeLayout), '"'), nil
}

// UnmarshalJSON implements json.Unmarshaler.
func (t *Time) UnmarshalJSON(b []byte) error {
	if string(b) == "null" {
		return nil
	}
	var text string
	if err := json.Unmarshal(b, &text); err != nil {
		return fmt.Errorf("a time is a string such as 2026-05-15T10:00:00Z: %w", err)
	}
	parsed, err := ParseTime(text)
	*t = parsed
	return err
}

// ParseTime reads any RFC 3339 form, including the lower-case letters and the
// space before the time that the RFC allows and package time does not.
func ParseTime(text string) (Time, error) {
	t, err := time.Parse(time.RFC3339Nano, strings.Replace(strings.ToUpper(text), " ", "T", 1))
	if err != nil {
		return Time{}, fmt.Errorf("%.40q is not an RFC 3339 time such as 2026-05-15T10:00:00Z", text)
	}
	return Time{t.UTC()}, nil
}

// Seconds is a span in whole seconds. It is also read from a duration such as "24h".
type Seconds int64

// UnmarshalJSON implements json.Unmarshaler.
func (s *Seconds) UnmarshalJSON(b []byte) error {
	var text string
	if string(b) == "null" || json.Unmarshal(b, &text) != nil {
		return json.Unmarshal(b, (*int64)(s))
	}
	d, err := time.ParseDuration(text)
	if err != nil || d%time.Second != 0 {
		return fmt.Errorf("%.40q is neither a number of seconds nor a duration such as 24h", text)
	}
	*s = Seconds(d / time.Second)
	return nil
}
