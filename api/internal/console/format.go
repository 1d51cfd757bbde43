package console

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"html/template"
	"maps"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/fsm"
)

var formats = template.FuncMap{
	"number":      number,
	"count":       func(n int) string { return number(int64(n)) },
	"stamp":       stamp,
	"relative":    func(t time.Time) string { return relative(time.Until(t)) },
	"label":       label,
	"text":        value[string],
	"yes":         value[bool],
	"keyPath":     keyPath,
	"indented":    indented,
	"join":        strings.Join,
	"meter":       meterOf,
	"binding":     binding,
	"lastRefused": lastRefused,
	"tightest":    tightest,
	"shortage":    shortage,
	"terms":       terms,
	"amount":      amount,
	"voidPack":    voidPackForm,
	"amounts":     amountsText,
	"calendar":    isCalendar,
	"cycle":       cycleText,
	"ownerPath":   ownerPath,
	"ownerForm":   func(name fsm.OwnerName, page string) string { return ownerForm(name, page, "") },
	"inc":         func(i int) int { return i + 1 },
	"anyScope":    func(scopes client.ScopeMap) bool { return scopes == nil },
}

func value[T any](p *T) (v T) {
	if p != nil {
		v = *p
	}
	return v
}

// number groups thousands.
func number(n int64) string {
	text := strconv.FormatInt(n, 10)
	for i := len(text) - 3; i > 0 && text[i-1] != '-'; i -= 3 {
		text = text[:i] + "," + text[i:]
	}
	return text
}

// brief shortens a round number for an axis.
func brief(n int64) string {
	amount, units := float64(n), []string{"", "k", "M", "B", "T"}
	for amount >= 1000 && len(units) > 1 {
		amount, units = amount/1000, units[1:]
	}
	return strconv.FormatFloat(amount, 'f', -1, 64) + units[0]
}

// stamp is UTC, like the windows of a quota.
func stamp(t time.Time) string { return t.UTC().Format("2 Jan 2006, 15:04:05 UTC") }

// relative words a time that is ahead by so much, or behind if that is negative.
func relative(ahead time.Duration) string {
	const day = 24 * time.Hour
	var span string
	switch d := ahead.Abs(); {
	case d < time.Minute && ahead > 0:
		return "within a minute"
	case d < time.Minute:
		return "just now"
	case d < 2*time.Hour:
		span = fmt.Sprintf("%d min", d/time.Minute)
	case d < 2*day:
		span = fmt.Sprintf("%d h", d/time.Hour)
	default:
		span = number(int64(d/day)) + " days"
	}
	if ahead > 0 {
		return "in " + span
	}
	return span + " ago"
}

// per words a limit's window.
func per(window string) string {
	switch window {
	case "total":
		return "in total"
	case "concurrent":
		return "at a time"
	case "1s":
		return "per second"
	case "1m":
		return "per minute"
	case "1h":
		return "per hour"
	}
	return "per " + window
}

// amount names the unit, unless that is requests.
func amount(n int64, unit client.Unit) string {
	return strings.TrimSpace(number(n) + " " + string(unit))
}

// size words a limit, as in "1,000 tokens per month".
func size(l client.Limit) string { return amount(l.Limit, l.Unit) + " " + per(l.Window) }

// terms is size, with the limit's options.
func terms(l client.Limit) string {
	text := size(l)
	if l.Enforce == client.Off {
		text += ", not enforced"
	}
	if percents := percentsText(l.AlertAt); percents != "" {
		text += ", alerts at " + percents
	}
	if l.AlertBelow > 0 {
		text += ", alerts below " + number(int64(l.AlertBelow))
	}
	return text
}

func percentsText(percents client.Percents) string {
	var parts []string
	for _, p := range percents.List() {
		parts = append(parts, strconv.Itoa(p)+"%")
	}
	return strings.Join(parts, ", ")
}

func limitsText(limits []client.Limit) string {
	var parts []string
	for _, l := range limits {
		parts = append(parts, l.Name+" "+terms(l))
	}
	return strings.Join(parts, "; ")
}

func amountsText(amounts map[string]int64) string {
	var parts []string
	for _, unit := range slices.Sorted(maps.Keys(amounts)) {
		if amounts[unit] == 1 && unit == fsm.Requests {
			parts = append(parts, "1 request")
		} else {
			parts = append(parts, amount(amounts[unit], client.Unit(unit)))
		}
	}
	return strings.Join(parts, ", ")
}

// label is what a person would call a key.
func label(k client.Key) string { return cmp.Or(value(k.Name), k.Prefix, k.ID) }

func keyPath(id string) string { return home + "keys/" + url.PathEscape(id) }

// sentence dresses one of the core's messages for a page.
func sentence(text string) string {
	first, size := utf8.DecodeRuneInString(text)
	if size == 0 {
		return ""
	}
	return string(unicode.ToUpper(first)) + strings.TrimSuffix(text[size:], ".") + "."
}

// indented lays out a JSON object, unless that would swell it past what a form can send back.
func indented(object json.RawMessage) string {
	const most = 32 << 10
	var out bytes.Buffer
	if json.Indent(&out, object, "", "  ") != nil || out.Len() > most {
		return string(object)
	}
	return out.String()
}
