package keyfile

import (
	"strings"
	"testing"
	"time"

	"github.com/keytoll/keytoll/api/sheet"
)

func TestDeadKeysStayDead(t *testing.T) {
	const now, past, later = "2030-01-01T00:00:00.000Z", "2020-01-01T00:00:00.000Z", "2030-01-01T01:00:00.000Z"
	for _, c := range []struct {
		header, row string
		opts        Options
		want        string // the status, and the expiry if there is one
	}{
		{"deleted_at", "2020-01-01", Options{}, "revoked"},
		{"deleted_at_m,revoked_at", "1577836800000,", Options{}, "revoked"},
		{"deleted_at,is_deleted", "0,f", Options{}, "active"},
		{"Revoked", "TRUE", Options{}, "revoked"},
		{"blocked,enabled", "t,t", Options{}, "disabled"},
		{"blocked,is_inactive", "false,1", Options{}, "disabled"},
		{"suspended_at,is_active", "2020-01-01,yes", Options{}, "disabled"},
		{"is_active,blocked", "0,", Options{}, "disabled"},
		{"status", "Blocked", Options{}, "disabled"},
		{"is_expired", "true", Options{}, "expired " + now},
		{"valid_until,expires", "2020-01-01,2040-01-01", Options{}, "expired " + past},
		{"expiration_date,expires", "2040-01-01,2020-01-01", Options{}, "expired " + past},
		{"gone", "y", Options{Rename: []string{"gone=revoked"}}, "revoked"},
		{"ttl", "3600", Options{}, "active " + later},
		{"ttl", "3600", Options{TTLFrom: testNow.Add(-time.Hour)}, "expired " + now},
		{"ttl,created_at", "3600,2029-12-31 23:00", Options{TTLFromCreation: true}, "expired " + now},
		{"ttl", "0", Options{}, "expired " + now},
		{"ttl", "-5", Options{ZeroIsNever: true}, "expired " + now},
		{"ttl", "2020-01-01 00:00:00+00", Options{}, "expired " + past},
		{"ttl", "1577836800", Options{}, "expired " + past},
		{"ttl,expires,deleted_at", "0,-1.0,0001-01-01T00:00:00Z", Options{ZeroIsNever: true}, "active"},
	} {
		names, cells := strings.Split("key,"+c.header, ","), strings.Split("k1,"+c.row, ",")
		var members []string
		for i, name := range names {
			value := sheet.Quote(cells[i])
			if isDigits(strings.TrimPrefix(cells[i], "-")) || cells[i] == "true" || cells[i] == "false" {
				value = cells[i]
			}
			members = append(members, sheet.Quote(name)+":"+value)
		}
		for _, file := range []string{"key," + c.header + "\nk1," + c.row, "{" + strings.Join(members, ",") + "}"} {
			p := readToEnd(t, file, c.opts).Previews()[0]
			if got := trim(p.Status + " " + timeText(p.ExpiresAt)); got != c.want {
				t.Errorf("%s\nis %s, want %s", file, got, c.want)
			}
		}
	}
	wantRefusal(t, "key,blocked\nk1,perhaps", Options{}, "line 2: blocked: write true, false or a time")
	wantRefusal(t, "key,ttl\nk1,30d", Options{}, "line 2: ttl: write a whole number of seconds")
	wantRefusal(t, "key,ttl\nk1,30", Options{TTLFromCreation: true}, "createdAt, which the row lacks")
	wantRefusal(t, `{"key":"k1","expires":-1}`, Options{}, "--zero-is-never")
	wantRefusal(t, "key,banned_until\n", Options{}, `if "banned_until" marks dead keys`)
}

func TestIgnoringWhatEndsAKeyWarns(t *testing.T) {
	for _, name := range []string{"deleted_at", "blocked", "is_inactive", "ttl", "revokedAt", "enabled", "expires", "status", "paused", "banned_until"} {
		for _, ignore := range []string{name, "2"} {
			wantWarning(t, "key,"+name+"\nk1,1", Options{Ignore: []string{ignore}}, "will work again")
		}
		wantWarning(t, `{"key":"k1","`+name+`":1}`, Options{Ignore: []string{name}}, "will work again")
	}
	wantWarning(t, "key,colour,deletion_reason\nk1,red,fraud", Options{IgnoreUnknown: true}, `"deletion_reason"`)
	wantWarning(t, "key,remaining\nk1,0", Options{Ignore: []string{"remaining"}}, "no longer holds")
	wantWarning(t, "key,colour\nk1,red", Options{Ignore: []string{"colour", "blocked"}}, "")
}

func TestUsageIsCarriedOrWarnedOf(t *testing.T) {
	for cell, want := range map[string]string{
		"40":                 `[{"used":40}]`,
		"1.5e+03":            `[{"used":1500}]`,
		"credits=40 daily=3": `[{"name":"credits","used":40},{"name":"daily","used":3}]`,
		`[{"name":"d","limit":9,"used":4,"lost":1,"resetAt":"2030-01-02T00:00:00Z"}]`: `[{"name":"d","used":5,"resetAt":"2030-01-02T00:00:00.000Z"}]`,
	} {
		file, with := "key;usage\nk1;"+cell, Options{WithUsage: true}
		keys := mustRead(t, file, with)
		for _, format := range []Format{CSV, JSONLines} {
			var out strings.Builder
			w := NewUsageWriter(&out, format)
			if w.Write(&keys[0]) != nil || w.Flush() != nil || jsonText(mustRead(t, out.String(), with)[0].Usage) != want {
				t.Errorf("%s was written as %s, want the usage %s", cell, &out, want)
			}
		}
		wantWarning(t, file, with, "")
		wantWarning(t, file, Options{}, "Give --with-usage")
		if usage := mustRead(t, file, Options{})[0].Usage; usage != nil {
			t.Errorf("unasked, it read %v", usage)
		}
	}
	wantWarning(t, "key,usage\nk1,0", Options{}, "")
	wantWarning(t, "key\nk1", Options{WithUsage: true}, "No row has any usage")
	for _, cell := range []string{"-1", "1,000", `[{"name":"a","usd":1}]`} {
		wantRefusal(t, "key;usage\nk1;"+cell, Options{WithUsage: true}, "line 2: usage: write a whole number")
	}
	wantRefusal(t, "key;usage\nk1;1.5", Options{WithUsage: true}, "line 2: usage: give a whole number, with no fraction")
	wantRefusal(t, "key;usage\nk1;99999999999999999999", Options{WithUsage: true}, "line 2: usage: the number is out of range")
}
