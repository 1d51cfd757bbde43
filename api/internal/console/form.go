package console

import (
	"fmt"
	"math"
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"time"

	"github.com/oklog/ulid/v2"

	"github.com/keytoll/keytoll/api/internal/core"
	"github.com/keytoll/keytoll/api/internal/web"
)

// form is a page that asks for something and then does it.
type form struct {
	Title, Intro string
	Warning      string
	Facts        []string // what to know before filling it in
	Fields       []*field
	Submit       string
	Danger       bool
	Back         string // where Cancel leads
	Delete       string // the page that deletes what is being edited, if any

	Once  string // names this copy of the form
	Error string // that belongs to no field
}

// serve shows the form or, once it is sent, acts on it. If that fails, the form
// comes back as it was typed, with the reason.
func (f *form) serve(v *visit, act func() error) error {
	f.Once = ulid.Make().String()
	if !v.posted() {
		for _, field := range f.Fields {
			field.Was = field.Value
		}
		return render(v, http.StatusOK, "form", f.Title, f)
	}
	for _, field := range f.Fields {
		field.read(v.r.PostForm)
	}
	err := act()
	if err == nil {
		return nil
	}
	p := web.ProblemOf(err)
	switch p.Status {
	case http.StatusUnauthorized:
		return err
	case http.StatusServiceUnavailable:
		f.Once = v.r.PostForm.Get("once") // it may have taken effect, so another try is a repeat
	}
	f.blame(p.Detail)
	return render(v, p.Status, "form", f.Title, f)
}

func (f *form) field(name string) *field {
	if i := slices.IndexFunc(f.Fields, func(field *field) bool { return field.Name == name }); i >= 0 {
		return f.Fields[i]
	}
	return nil
}

func (f *form) changed() bool { return slices.ContainsFunc(f.Fields, (*field).changed) }

// Invalid is the field that was refused, if any.
func (f *form) Invalid() *field {
	if i := slices.IndexFunc(f.Fields, func(field *field) bool { return field.Error != "" }); i >= 0 {
		return f.Fields[i]
	}
	return nil
}

// The core starts a message with the field at fault, as in "limits[1].window: …".
var faultyField = regexp.MustCompile(`(?s)^([A-Za-z-]+)(?:\[(\d+)\](?:\.(\w+))?)?: (.*)`)

// blame puts a message beside the field that it names, or else above the form.
func (f *form) blame(detail string) {
	parts := faultyField.FindStringSubmatch(detail)
	switch {
	case parts == nil:
	case parts[1] == "Idempotency-Key" || parts[1] == "Idempotency-Attempt":
		detail = "this form was already sent once, and that took effect; send it again only if you mean to do it a second time"
	case f.field(parts[1]) != nil:
		field, message := f.field(parts[1]), parts[4]
		if i, err := strconv.Atoi(parts[2]); err == nil && parts[3] != "" {
			message = fmt.Sprintf("%s in row %d: %s", parts[3], i+1, message)
		} else if err == nil {
			message = fmt.Sprintf("entry %d: %s", i+1, message)
		}
		field.Error = sentence(message)
		return
	}
	f.Error = sentence(detail)
}

// once makes every sending of one copy of a form the same request. A browser
// shows the answer to the last, so the attempt rises with time: the last one's
// secret is then the one that works.
func (v *visit) once() (core.Idempotency, error) {
	id, err := ulid.ParseStrict(v.r.PostForm.Get("once"))
	if err != nil {
		return core.Idempotency{}, core.Invalidf("the form was incomplete, so nothing was done; send it again")
	}
	ageMs := time.Since(id.Timestamp()).Milliseconds()
	return core.Idempotency{Key: id.String(), Attempt: uint32(min(max(ageMs, 1), math.MaxUint32))}, nil
}
