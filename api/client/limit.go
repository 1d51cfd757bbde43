package client

import (
	"cmp"
	"encoding/json"
	"errors"

	"github.com/keytoll/keytoll/api/whole"
)

// Limit is a quota (window day, week, month, year or total), a rate limit (1s to
// 1h), or a bound on open holds (concurrent).
//
// In a write, a Unit, Enforce, AlertAt or AlertBelow that is left at its zero value keeps what
// the limit of the same name had: the record's own, or else its tier's. In an answer,
// the zero value is the default.
type Limit struct {
	Name   string `json:"name"`
	Limit  int64  `json:"limit"`
	Window string `json:"window" doc:"day, week, month, year, total, concurrent, or a duration from 1s to 1h."`

	Unit    Unit     `json:"unit,omitempty" doc:"What it counts. Default: requests. Left out, it comes from the limit that this replaces, which may be the tier's."`
	Enforce Switch   `json:"enforce,omitempty" doc:"With false it counts and alerts, but never refuses. Left out, it comes from the limit that this replaces, which may be the tier's."`
	AlertAt Percents `json:"alertAt,omitempty" doc:"Percentages of a quota at which there is an event. Left out, it comes from the limit that this replaces, which may be the tier's."`

	AlertBelow Floor `json:"alertBelow,omitempty" doc:"There is an event when less than this remains of a quota. Left out, it comes from the limit that this replaces, which may be the tier's."`
}

// LimitSetting is a Limit whose name is in the path.
type LimitSetting struct {
	Name   string `json:"name,omitempty" doc:"If given, it must be the name in the path."`
	Limit  int64  `json:"limit"`
	Window string `json:"window" doc:"day, week, month, year, total, concurrent, or a duration from 1s to 1h."`

	Unit    Unit     `json:"unit,omitempty" doc:"What it counts. Default: requests. Left out, it comes from the limit that this replaces, which may be the tier's."`
	Enforce Switch   `json:"enforce,omitempty" doc:"With false it counts and alerts, but never refuses. Left out, it comes from the limit that this replaces, which may be the tier's."`
	AlertAt Percents `json:"alertAt,omitempty" doc:"Percentages of a quota at which there is an event. Left out, it comes from the limit that this replaces, which may be the tier's."`

	AlertBelow Floor `json:"alertBelow,omitempty" doc:"There is an event when less than this remains of a quota. Left out, it comes from the limit that this replaces, which may be the tier's."`
}

// The four types below read null as their default, spelled out, so that it
// differs from a field that is left out. They keep a Limit comparable.

// Unit names something to count, such as tokens.
type Unit string

// Requests is the unit that is built in. A request's cost is its amount.
const Requests Unit = "requests"

// UnmarshalJSON implements json.Unmarshaler.
func (u *Unit) UnmarshalJSON(b []byte) error {
	*u = Requests
	if json.Unmarshal(b, (*string)(u)) != nil || *u == "" {
		return errors.New("unit: give a unit's name, or null for requests")
	}
	return nil
}

// Switch is true, false or, as its zero value, not given.
type Switch int8

// The positions of a Switch.
const (
	On  Switch = 1
	Off Switch = -1
)

// MarshalJSON implements json.Marshaler.
func (s Switch) MarshalJSON() ([]byte, error) { return json.Marshal(s != Off) }

// UnmarshalJSON implements json.Unmarshaler.
func (s *Switch) UnmarshalJSON(b []byte) error {
	on := true
	if json.Unmarshal(b, &on) != nil {
		return errors.New("enforce: give true or false")
	}
	if *s = On; !on {
		*s = Off
	}
	return nil
}

// Percents is a list of percentages, kept as its JSON. Make one with AlertAt.
type Percents string

// AlertAt lists thresholds. With none, it removes those that a limit has.
func AlertAt(percents ...int) Percents {
	text, _ := json.Marshal(append([]int{}, percents...)) // numbers cannot fail
	return Percents(text)
}

// List returns the percentages.
func (p Percents) List() (percents []int) {
	_ = json.Unmarshal([]byte(p), &percents) // the zero value has none
	return percents
}

// MarshalJSON implements json.Marshaler.
func (p Percents) MarshalJSON() ([]byte, error) {
	if p == "" {
		return []byte("[]"), nil
	}
	return []byte(p), nil
}

// UnmarshalJSON implements json.Unmarshaler.
func (p *Percents) UnmarshalJSON(b []byte) error {
	var percents []int
	if whole.Unmarshal(b, &percents) != nil {
		return errors.New("alertAt: give a list of whole percentages, such as [80, 100]")
	}
	*p = AlertAt(percents...)
	return nil
}

// Floor is the amount of an AlertBelow.
type Floor int64

// NoFloor removes the one that a limit has.
const NoFloor Floor = -1

// MarshalJSON implements json.Marshaler.
func (f Floor) MarshalJSON() ([]byte, error) {
	if f == NoFloor {
		return []byte("null"), nil
	}
	return json.Marshal(int64(f))
}

// UnmarshalJSON implements json.Unmarshaler.
func (f *Floor) UnmarshalJSON(b []byte) error {
	var amount int64
	if whole.Unmarshal(b, &amount) != nil || amount < 0 {
		return errors.New("alertBelow: give a whole number, or null for none")
	}
	*f = cmp.Or(Floor(amount), NoFloor) // nothing is below 0
	return nil
}

// Usage is how much of a limit's current window is gone.
type Usage struct {
	Name      string `json:"name"`
	Limit     int64  `json:"limit" doc:"With what packs have paid in this period, and what they still hold."`
	Used      int64  `json:"used" doc:"What was admitted."`
	Lost      int64  `json:"lost" doc:"Allowance that went down with a node's machine. It counts against the limit."`
	Remaining int64  `json:"remaining"`
	ResetAt   *Time  `json:"resetAt" nullable:"true"`
	Window    string `json:"window"`

	Held    int64  `json:"held" required:"false" doc:"What open holds have set aside. It is not in used, and it is taken off remaining."`
	Unit    Unit   `json:"unit,omitempty" doc:"Left out for requests."`
	Enforce Switch `json:"enforce,omitempty" doc:"Left out unless it is false."`

	TooLittleFor int64 `json:"tooLittleFor,omitempty" doc:"What a request needed that was refused although something is left. Left out once it would fit, or a smaller one has passed."`

	Packs int64  `json:"packs,omitempty" doc:"What packs still hold. It is part of limit."`
	Owner string `json:"owner,omitempty" doc:"In a key's ownerUsage: whose limit it is."`
}
