package gateway

import (
	"encoding/json/jsontext"
	"net/http"
	"strconv"
	"time"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/api/internal/web"
)

// writeDecision is writeAnswer. It spells out the answer for a key that simply passed,
// since package json takes twice as long over that as the decision does.
func writeDecision(w http.ResponseWriter, d *client.Decision) {
	if a := (answer{text: make([]byte, 0, 512)}); a.decision(d) {
		web.WriteRawJSON(w, http.StatusOK, a.text)
	} else {
		writeAnswer(w, http.StatusOK, d.Stale, d)
	}
}

// answer is the bytes that web.Encode would write. Each method is given the text that comes before its value.
type answer struct {
	text  []byte
	isOdd bool // a string would need an escape
}

// decision reports false for one that has anything out of the ordinary.
func (a *answer) decision(d *client.Decision) bool {
	k := d.Key
	if !d.Valid || d.Detail != "" || d.RetryAfter != nil || d.Stale || d.RefusedBy != nil || d.Hold != nil || d.Repeat || d.Route != nil ||
		k == nil || k.Scopes == nil || d.Limits == nil {
		return false
	}
	a.string(`{"valid":true,"code":`, &d.Code)
	a.string(`,"retryAfter":null,"key":{"id":`, &k.ID)
	a.string(`,"keyspace":`, &k.Keyspace)
	a.string(`,"name":`, k.Name)
	a.string(`,"owner":`, k.Owner)
	a.string(`,"tier":`, k.Tier)
	if a.strings(`,"scopes":`, k.Scopes); len(k.Effective) > 0 {
		a.strings(`,"effectiveScopes":`, k.Effective)
	}
	a.metadata(`,"metadata":`, k.Metadata)
	if a.time(`,"expiresAt":`, k.ExpiresAt); len(k.Parents) > 0 {
		a.strings(`,"parents":`, k.Parents)
	}
	a.add(`},"limits":[`)
	for i := range d.Limits {
		a.limit(comma(i), &d.Limits[i])
	}
	a.add("]}\n")
	return !a.isOdd
}

func (a *answer) limit(before string, l *client.LimitStatus) {
	a.add(before)
	a.string(`{"name":`, &l.Name)
	a.text = strconv.AppendInt(append(a.text, `,"limit":`...), l.Limit, 10)
	a.text = strconv.AppendInt(append(a.text, `,"remaining":`...), l.Remaining, 10)
	a.time(`,"resetAt":`, l.ResetAt)
	if a.string(`,"window":`, &l.Window); l.Shared {
		a.add(`,"shared":true`)
	}
	if l.Owner != "" {
		a.string(`,"owner":`, &l.Owner)
	}
	if l.Unit != "" {
		a.string(`,"unit":`, (*string)(&l.Unit))
	}
	if l.Enforce != 0 {
		a.text = strconv.AppendBool(append(a.text, `,"enforce":`...), l.Enforce != client.Off)
	}
	a.add("}")
}

func comma(i int) string { return ","[:min(i, 1)] }

func (a *answer) add(text string) { a.text = append(a.text, text...) }

func (a *answer) string(before string, s *string) {
	if a.add(before); s == nil {
		a.add("null")
		return
	}
	for _, c := range []byte(*s) {
		a.isOdd = a.isOdd || c < ' ' || c > '~' || c == '"' || c == '\\'
	}
	a.text = append(append(append(a.text, '"'), *s...), '"')
}

func (a *answer) strings(before string, all []string) {
	a.add(before)
	a.add("[")
	for i := range all {
		a.string(comma(i), &all[i])
	}
	a.add("]")
}

func (a *answer) metadata(before string, value jsontext.Value) {
	if a.add(before); string(value) != "{}" {
		value = value.Clone()
		a.isOdd = a.isOdd || value.Compact(jsontext.EscapeForJS(true)) != nil
	}
	a.text = append(a.text, value...)
}

// time starts from the layout that package time is quick at.
func (a *answer) time(before string, t *client.Time) {
	if a.add(before); t == nil {
		a.add("null")
		return
	}
	a.text = t.UTC().AppendFormat(append(a.text, '"'), time.RFC3339)
	ms := t.Nanosecond() / 1e6
	a.text = append(a.text[:len(a.text)-len("Z")], '.', '0'+byte(ms/100), '0'+byte(ms/10%10), '0'+byte(ms%10), 'Z', '"')
}
