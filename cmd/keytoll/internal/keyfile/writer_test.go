package keyfile

import (
	"bytes"
	"encoding/csv"
	"encoding/json"
	"reflect"
	"strconv"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/keytoll/keytoll/api/client"
)

func write(t rapid.TB, format Format, keys []client.PortableKey) []byte {
	var file bytes.Buffer
	w := NewWriter(&file, format)
	for i := range keys {
		if err := w.Write(&keys[i]); err != nil {
			t.Fatal(err)
		}
	}
	if err := w.Flush(); err != nil {
		t.Fatal(err)
	}
	return file.Bytes()
}

func anyText() *rapid.Generator[string] {
	piece := rapid.OneOf(rapid.StringN(0, 3, -1), rapid.SampledFrom([]string{
		"=1+1", "'", `"`, `'"`, "+", "-", "@", " ", "\t", "\r\n", ",", ";", `\`, `\u0020`, "NULL", `\N`, "1E+5", "\u00a0", "\uFEFF", "＝", "key",
	}))
	return rapid.Map(rapid.SliceOfN(piece, 0, 4), func(pieces []string) string { return strings.Join(pieces, "") })
}

func some[T any](t *rapid.T, label string, g *rapid.Generator[T]) []T {
	if items := rapid.SliceOfN(g, 0, 3).Draw(t, label); len(items) > 0 {
		return items
	}
	return nil
}

func drawKey(t *rapid.T, n int) client.PortableKey {
	text := anyText()
	moment := rapid.Map(rapid.Int64Range(1, 253402300799999), func(ms int64) client.Time { return client.Time{Time: time.UnixMilli(ms).UTC()} })
	k := client.PortableKey{
		ID:            "-" + strconv.Itoa(n),
		Hash:          hashOf(strconv.Itoa(n)),
		Keyspace:      rapid.SampledFrom([]string{"", "default"}).Draw(t, "keyspace"),
		Prefix:        text.Draw(t, "prefix"),
		Name:          text.Draw(t, "name"),
		Owner:         text.Draw(t, "owner"),
		Tier:          rapid.Ptr(rapid.SampledFrom([]string{"", "builder", "none"}), true).Draw(t, "tier"),
		Scopes:        some(t, "scopes", text),
		AllowedIPs:    some(t, "ips", rapid.SampledFrom([]string{"10.0.0.0/8", "::1"})),
		Enabled:       rapid.Ptr(rapid.Bool(), true).Draw(t, "enabled"),
		CreatedAt:     rapid.Ptr(moment, true).Draw(t, "createdAt"),
		CreatedBy:     text.Draw(t, "createdBy"),
		CreatedByName: text.Draw(t, "createdByName"),
		ExpiresAt:     rapid.Ptr(moment, true).Draw(t, "expiresAt"),
		RevokedAt:     rapid.Ptr(moment, true).Draw(t, "revokedAt"),
		LastUsedAt:    rapid.Ptr(moment, true).Draw(t, "lastUsedAt"),
		Limits: some(t, "limits", rapid.Custom(func(t *rapid.T) client.Limit {
			return client.Limit{Name: text.Draw(t, "name"), Limit: rapid.Int64Min(0).Draw(t, "limit"), Window: rapid.SampledFrom([]string{"day", "1m30s"}).Draw(t, "window")}
		})),
		FormerHashes: some(t, "former", rapid.Custom(func(t *rapid.T) client.FormerSecret {
			return client.FormerSecret{Hash: hashOf(text.Draw(t, "secret")), Until: moment.Draw(t, "until")}
		})),
	}
	if rapid.Bool().Draw(t, "has metadata") {
		k.Metadata = json.RawMessage(jsonText(rapid.MapOfN(text, text, 0, 2).Draw(t, "metadata")))
	}
	return k
}

func drawKeys(t *rapid.T) (keys []client.PortableKey) {
	for n := range rapid.IntRange(1, 3).Draw(t, "keys") {
		keys = append(keys, drawKey(t, n))
	}
	return keys
}

func TestEveryFieldOfAKeyHasAColumn(t *testing.T) {
	for field := range reflect.TypeFor[client.PortableKey]().Fields() {
		name, _, _ := strings.Cut(field.Tag.Get("json"), ",")
		if c, ok := columnsByName[foldName(name)]; !ok || c >= colKey {
			t.Errorf("%s would be lost in an export", name)
		}
	}
}

func TestRoundTripIsExact(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		keys := drawKeys(t)
		for _, format := range []Format{CSV, JSONLines} {
			file := write(t, format, keys)
			got, problems := readAll(bytes.NewReader(file), Options{})
			if problems != nil || !reflect.DeepEqual(got, keys) {
				t.Fatalf("%s\nproblems %q\ngot  %s\nwant %s", file, problems, jsonText(got), jsonText(keys))
			}
		}
	})
}

func TestJSONLinesAreTheAPIsShape(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		want := drawKey(t, 0)
		var got client.PortableKey
		if err := json.Unmarshal(write(t, JSONLines, []client.PortableKey{want}), &got); err != nil || !reflect.DeepEqual(got, want) {
			t.Fatalf("%v\ngot  %s\nwant %s", err, jsonText(got), jsonText(want))
		}
	})
}

func TestNoCellIsAFormula(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		file := write(t, CSV, drawKeys(t))
		rows, err := csv.NewReader(bytes.NewReader(file)).ReadAll()
		if err != nil {
			t.Fatalf("%s\nis not standard CSV: %v", file, err)
		}
		// A spreadsheet that expects semicolons cuts there, and heeds no quotes.
		cut := strings.FieldsFunc(strings.ReplaceAll(string(file), `"`, ""), func(r rune) bool { return r == ';' || r == '\t' || r == '\n' || r == '\r' })
		for _, row := range append(rows, cut) {
			for _, cell := range row {
				if cell = strings.TrimSpace(cell); cell != "" && strings.ContainsRune("=+-@", rune(cell[0])) {
					t.Fatalf("%s\nhas the formula %q", file, cell)
				}
			}
		}
	})
}

func TestAKeyRotatedTenThousandTimesSurvives(t *testing.T) {
	k := client.PortableKey{Hash: hashOf("now")}
	for n := range 10_000 {
		k.FormerHashes = append(k.FormerHashes, client.FormerSecret{Hash: hashOf(strconv.Itoa(n)), Until: client.Time{Time: testNow}})
	}
	got, problems := readAll(bytes.NewReader(write(t, CSV, []client.PortableKey{k})), Options{})
	if problems != nil || len(got) != 1 || !reflect.DeepEqual(got[0], k) {
		t.Errorf("got %d keys and the problems %q", len(got), problems)
	}
}

func BenchmarkReader(b *testing.B) {
	keys := make([]client.PortableKey, 10_000)
	for n := range keys {
		keys[n] = client.PortableKey{
			ID: "key_" + strconv.Itoa(n), Hash: hashOf(strconv.Itoa(n)), Keyspace: "default", Prefix: "kt_3fZq9a", Name: "ci", Owner: "acme",
			Tier: new("builder"), Scopes: []string{"read", "write"}, CreatedAt: client.At(testNow),
		}
	}
	for _, format := range []Format{CSV, JSONLines} {
		file := write(b, format, keys)
		b.Run(string(format), func(b *testing.B) {
			for b.Loop() {
				if got, problems := readAll(bytes.NewReader(file), Options{}); len(got) != len(keys) {
					b.Fatal(problems)
				}
			}
			b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*len(keys)), "ns/row")
		})
	}
}
