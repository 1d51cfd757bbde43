package gateway

import (
	"bytes"
	"encoding/json"
	"reflect"
	"testing"
	"time"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/api/internal/web"
)

func passed() *client.Decision {
	return &client.Decision{
		Valid: true, Code: client.CodeValid, Key: &client.Identity{Scopes: []string{}, Metadata: json.RawMessage("{}")},
		Limits: make([]client.LimitStatus, 2),
	}
}

// agree reports whether the answer was spelled out, and if so compares it with package json's.
func agree(t *testing.T, d *client.Decision) bool {
	t.Helper()
	var got answer
	if !got.decision(d) {
		return false
	}
	var want bytes.Buffer
	if err := web.Encode(&want, d); err != nil || !bytes.Equal(got.text, want.Bytes()) {
		t.Fatalf("got\n%swant\n%s%v", got.text, &want, err)
	}
	return true
}

// A field that is added to these types fails here until the answer writes it, or gives way for it.
func TestNoFieldIsLeftOutOfAnAnswer(t *testing.T) {
	if !agree(t, passed()) {
		t.Error("the plainest answer is left to package json")
	}
	for _, part := range []func(*client.Decision) reflect.Value{
		func(d *client.Decision) reflect.Value { return reflect.ValueOf(d).Elem() },
		func(d *client.Decision) reflect.Value { return reflect.ValueOf(d.Key).Elem() },
		func(d *client.Decision) reflect.Value { return reflect.ValueOf(&d.Limits[1]).Elem() },
	} {
		for i := range part(passed()).NumField() {
			d := passed()
			switch v := part(d).Field(i); {
			case !v.IsZero():
				v.SetZero()
			case v.Kind() == reflect.Bool:
				v.SetBool(true)
			case v.CanInt():
				v.SetInt(-1)
			case v.Kind() == reflect.String:
				v.SetString("a")
			case v.Kind() == reflect.Pointer:
				v.Set(reflect.New(v.Type().Elem()))
			default:
				v.Set(reflect.MakeSlice(v.Type(), 2, 2))
			}
			agree(t, d)
		}
	}
}

func FuzzAnAnswerIsPackageJSONs(f *testing.F) {
	f.Add("<a&b>", `{"a": [1.50, "<\u2028\u00e9"], "a": null}`, int64(1_800_000_000_007))
	f.Add("a", "{\"\u2028\": 1}", int64(-1))
	for _, text := range []string{`"`, `\`, "\n", "\x7f", "é", "\u2028", "\xff"} {
		f.Add(text, "{}", int64(0))
	}
	f.Fuzz(func(t *testing.T, text, metadata string, ms int64) {
		d := passed()
		d.Key.Name, d.Key.Scopes, d.Key.Metadata = &text, []string{text, "b"}, json.RawMessage(metadata)
		d.Limits[0] = client.LimitStatus{Name: text, Limit: ms, ResetAt: client.At(time.UnixMilli(ms))}
		agree(t, d)
	})
}
