package keyfile

import (
	"bytes"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"io"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/keytoll/keytoll/api/client"
)

const (
	secretA = "sk_live_4eC39HqLyjWDarjtT1zdp7dc"
	secretB = "sk_live_9bQ71MnZxkPEfuvwR5aho2gs"
)

var testNow = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)

func hashOf(secret string) string {
	sum := sha256.Sum256([]byte(secret))
	return hex.EncodeToString(sum[:])
}

// readAll returns the keys that are no repeats, and every error's text.
func readAll(in io.Reader, opts Options) (keys []client.PortableKey, problems []string) {
	opts.Now = testNow
	r, err := NewReader(in, opts)
	if err != nil {
		return nil, []string{err.Error()}
	}
	for {
		row, err := r.Next()
		switch _, badRow := errors.AsType[*RowError](err); {
		case errors.Is(err, io.EOF):
			return keys, problems
		case badRow:
			problems = append(problems, err.Error())
		case err != nil:
			return keys, append(problems, err.Error())
		case !row.Repeat:
			keys = append(keys, row.Key)
		}
	}
}

func mustRead(t *testing.T, file string, opts Options) []client.PortableKey {
	t.Helper()
	keys, problems := readAll(iotest.OneByteReader(strings.NewReader(file)), opts)
	if problems != nil {
		t.Fatalf("problems: %q", problems)
	}
	return keys
}

func encode(t *testing.T, enc encoding.Encoding, text string) string {
	t.Helper()
	encoded, err := enc.NewEncoder().String(text)
	if err != nil {
		t.Fatal(err)
	}
	return encoded
}

func TestSavedFormsReadAlike(t *testing.T) {
	const clean = "key,name,tier,expiresAt\n" + secretA + ",Zoë’s café,builder,2030-05-15T00:00:00Z\n" + secretB + ",ci,,\n"
	const lines = `{"key":"` + secretA + `","name":"Zoë’s café","tier":"builder","expiresAt":"2030-05-15T00:00:00Z"}` + "\n" +
		`{"key":"` + secretB + `","name":"ci","tier":null}` + "\n"
	want := jsonText([]client.PortableKey{
		{Hash: hashOf(secretA), Prefix: "sk_live_", Name: "Zoë’s café", Tier: new("builder"), ExpiresAt: client.At(time.Date(2030, 5, 15, 0, 0, 0, 0, time.UTC))},
		{Hash: hashOf(secretB), Prefix: "sk_live_", Name: "ci"},
	})
	swap := func(text string, pairs ...string) string { return strings.NewReplacer(pairs...).Replace(text) }
	for name, file := range map[string]string{
		"clean":             clean,
		"BOM":               "\uFEFF" + clean,
		"UTF-16LE":          encode(t, unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), clean),
		"UTF-16BE":          encode(t, unicode.UTF16(unicode.BigEndian, unicode.UseBOM), clean),
		"UTF-16LE, no BOM":  encode(t, unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), clean),
		"UTF-16BE, no BOM":  encode(t, unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM), clean),
		"UTF-32":            encode(t, utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), clean),
		"Windows-1252":      encode(t, charmap.Windows1252, clean),
		"semicolons":        swap(clean, ",", ";"),
		"sep hint":          "sep=;\n" + swap(clean, ",", ";"),
		"tabs":              swap(clean, ",", "\t"),
		"CRLF":              swap(clean, "\n", "\r\n"),
		"CR":                swap(clean, "\n", "\r"),
		"no last newline":   strings.TrimSuffix(clean, "\n"),
		"header spelling":   swap(clean, "key,name,tier,expiresAt", " API Key , NAME,Tier,expires_at"),
		"empty rows":        swap(clean, "\n", "\n\n,,,\n  \n"),
		"title":             "Our keys, as of May\nKey\n,,,\n" + clean,
		"padding":           swap(clean, ",", " ,\u00a0"),
		"padded quotes":     `"` + strings.TrimSuffix(swap(clean, ",", `" , " `, "\n", "\"\n\""), `"`),
		"trailing commas":   swap(clean, "\n", ",,\n"),
		"row numbers":       swap(clean, "key,", ",key,", secretA, "0,"+secretA, secretB, "1,"+secretB),
		"joined files":      clean + "\uFEFF" + clean,
		"database nulls":    swap(clean, "ci,,", `ci,NULL,\N`),
		"text formula":      swap(clean, secretA, `="`+secretA+`"`),
		"JSON Lines":        lines,
		"JSON Lines, messy": "\uFEFF\r\n" + swap(lines, "\n", "\r\n\r\n", `"expiresAt":`, ` "Expires_At" : `, `"ci"`, `" ci\n"`),
		"JSON Lines, 16":    encode(t, unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), lines),
	} {
		t.Run(name, func(t *testing.T) {
			if got := jsonText(mustRead(t, file, Options{})); got != want {
				t.Errorf("got  %s\nwant %s", got, want)
			}
		})
	}
}

func TestFields(t *testing.T) {
	sum := sha256.Sum256([]byte(secretA))
	hash := hashOf(secretA)
	for _, c := range []struct {
		header, row string
		opts        Options
		want        string // the key's JSON after its hash
	}{
		{"hash", strings.ToUpper(hash), Options{}, ``},
		{"hash", `\x` + hash, Options{}, ``},
		{"hash", base64.StdEncoding.EncodeToString(sum[:]), Options{}, ``},
		{"hash", base64.RawURLEncoding.EncodeToString(sum[:]), Options{}, ``},
		{"hash,key", hash + "," + secretA, Options{}, `,"prefix":"sk_live_"`},
		{"key,prefix", secretA + ",sk_live_4eC3", Options{}, `,"prefix":"sk_live_4eC3"`},
		{"key,prefix", secretA + "," + secretA, Options{}, `,"prefix":"sk_live_"`},
		{"hash,tier", hash + ",(None)", Options{}, `,"tier":""`},
		{"hash,keyspace", hash + ",", Options{Keyspace: "hub"}, `,"keyspace":"hub"`},
		{"hash,keyspace", hash + ",hive", Options{Keyspace: "hub"}, `,"keyspace":"hive"`},
		{"hash,name", hash + ",'tis", Options{}, `,"name":"'tis"`},
		{"hash,name", hash + `,5" disk`, Options{}, `,"name":"5\" disk"`},
		{"hash,name", hash + ",\"a\r\n\"\"b\"\"\r\nc\"", Options{}, `,"name":"a\n\"b\"\nc"`},
		{"hash,name", hash + ",\xcc\xe8\xf0", Options{Encoding: "windows-1251"}, `,"name":"Мир"`},
		{"hash,scopes", hash + `,"read, write;admin"`, Options{}, `,"scopes":["read","write","admin"]`},
		{"hash,scopes", hash + `,"{read,write}"`, Options{}, `,"scopes":["read","write"]`},
		{"hash,limits", hash + `,"a=1/Day, b = 2/1s"`, Options{}, `,"limits":[{"name":"a","limit":1,"window":"day"},{"name":"b","limit":2,"window":"1s"}]`},
		{"hash,enabled", hash + ",FALSE", Options{}, `,"enabled":false`},
		{"hash,status,usage", hash + ",Revoked,42", Options{}, `,"revokedAt":"2030-01-01T00:00:00.000Z"`},
		{"hash,status,revokedAt", hash + ",active,2020-01-01", Options{}, `,"revokedAt":"2020-01-01T00:00:00.000Z"`},
		{"status,enabled,hash", "disabled,true," + hash, Options{}, `,"enabled":false`},
		{"hash,status", hash + ",expired", Options{}, `,"expiresAt":"2030-01-01T00:00:00.000Z"`},
		{"hash,metadata", hash + `,{"a":"\u003c\\u003c"}`, Options{}, `,"metadata":{"a":"<\\u003c"}`},
		{"hash,notes,", hash + ",x,y", Options{Ignore: []string{"Notes", "3"}}, ``},
		{"", `{"hash":"` + hash + `","owner":42,"meta":"{\"a\": [1]}","tier":""}`, Options{}, `,"owner":"42","tier":"","metadata":{"a":[1]}`},
	} {
		want := `[{"hash":"` + hash + `"` + c.want + `}]`
		if got := jsonText(mustRead(t, c.header+"\n"+c.row, c.opts)); got != want {
			t.Errorf("%s\n%s\ngot  %s\nwant %s", c.header, c.row, got, want)
		}
	}
}

func TestDisplayPrefixIsAtMostAQuarter(t *testing.T) {
	for secret, want := range map[string]string{"abc": "", "abcdefghijk": "ab", "éèêëabcd": "éè", secretA + secretB: "sk_live_"} {
		if got := mustRead(t, "key\n"+secret, Options{})[0].Prefix; got != want {
			t.Errorf("the prefix of %q is %q, want %q", secret, got, want)
		}
	}
}

func TestRefusalsNameLineAndCauseButNoSecret(t *testing.T) {
	const a, b = secretA, secretB
	for _, c := range []struct{ file, want string }{
		{a + ",ci\n" + b + ",cd\n", "no header in the first 30 lines"},
		{"key,limts,Colour\n", `line 1: unknown column "limts", "Colour"`},
		{"key,name,Name\n", "line 1: columns 2 and 3 both give name"},
		{a + ",ci\nkey,name\n" + b + ",cd\n", "line 1 looks like a key"},
		{"key,name,\n" + a + ",ci," + b, "line 2: column 3 has a value but no name"},
		{"key,name\n" + a + ",c,i", "line 2: the header has 2 columns and this row 3"},
		{"key,name,revokedAt\n\n" + a + ",ci", "line 3: the header has 3 columns and this row only 2"},
		{"key,name\n" + a + ",\"c\ni\"\n,x", "line 4: the row has neither a key nor a hash"},
		{"key,name\n" + a + ",\"ci\n" + b + ",cd\n", "line 2: a quote is not closed"},
		{"key,name\n" + a + ",\"c\"i", "line 2: text follows a closing quote"},
		{"key,name\n" + a + "," + strings.Repeat("\"\n\",", 99), "line 2 starts a row in which over 64 values"},
		{"hash\n" + a, "line 2: hash: these 32 characters are no SHA-256"},
		{"hash,key\n" + hashOf(b) + "," + a, "line 2: hash is not the SHA-256 of key"},
		{"key,id\n" + a + "," + a, "line 2: id holds the secret itself"},
		{"key,name\n'" + a + "',ci", "line 2: key: it starts with a quotation mark"},
		{"key\n<b>" + a + "</b>", "line 2: key: it has HTML or Markdown"},
		{"key\n`" + a + "`", "line 2: key: it has HTML or Markdown"},
		{"key\nsk_****7dc", "line 2: key: it looks masked"},
		{"key,name\nTotal,2", "line 2: key: it is a placeholder"},
		{"key,name\nExported on Monday,", "line 2: this looks like a note"},
		{"key\n1.23457E+31", "line 2: key: a spreadsheet has rounded"},
		{"key,enabled\n" + a + "," + b, "line 2: enabled: write true or false"},
		{"key,status\n" + a + "," + b, "line 2: status: write active"},
		{"key,status,expiresAt\n" + a + ",expired,2031-01-01", "line 2: status: it is expired, but"},
		{"key,expiresAt\n" + a + "," + b, "line 2: expiresAt: this is not a date"},
		{"key,limits\n" + a + "," + b, "line 2: limits: write each limit as"},
		{"key,limits\n" + a + ",\"daily=1,000/day\"", "line 2: limits: write each limit as"},
		{"key,metadata\n" + a + ",{" + b, "line 2: metadata: write a JSON object"},
		{"key,name\n" + a + "," + strings.Repeat("x", MaxFieldBytes+1), "line 2: name is longer than 128 KiB"},
		{"key\n" + strings.Repeat("x", MaxRowBytes+1), "line 2 is longer than 2 MiB"},
		{"key,id\n" + a + ",k1\n" + b + ",k1", "line 3: id: line 2 has the same id"},
		{"key,status\n" + a + ",active\n" + a + ",revoked", "line 3: the same key is on line 2"},
		{"key,name\n" + a + ",é\n" + b + ",\xe9", "line 3 is not UTF-8, but line 2 is"},
		{"key,name\n" + a + ",\xe9\n" + b + ",é", "line 3 is UTF-8, but line 2 is not"},
		{"key,name\n" + a + ",\x81", "line 2 is not UTF-8, and does not look like Windows-1252"},
		{"key,name\n" + a + ",\xcc\xee\xf1\xea\xe2\xe0", "line 2 is not UTF-8, and does not look like Windows-1252"},
		{"key,name\n" + a + ",Zo\xeb café", "line 2 is not UTF-8, and does not look like Windows-1252"},
		{"\uFEFF\r\n", "it is empty"},
		{"\xff\xfek\x00e\x00y\x00\n\x00a", "line 2 has bytes that are no character"},
		{"PK\x03\x04", "this is a workbook"},
		{`{"key":"k"}` + "\n{\n\"key\":\"" + a + "\"\n}", "line 2 starts an object"},
		{`{"key":` + a + `}`, "line 1: the JSON is broken at byte 8"},
		{`{"key":"` + a, "line 1: the JSON is cut short"},
		{`{"` + a + `":{}}`, "line 1: the row has neither"},
		{`{"key":"` + a + `","limts":[]}`, `line 1: unknown field "limts"`},
		{`{"key":"` + a + `","limits":[{"name":"a","limt":1,"window":"day"}]}`, "line 1: limits: write each limit as"},
		{`{"key":"` + a + `","limits":[{"name":"a","window":"day"}]}`, "line 1: limits: each limit needs a whole number"},
		{`{"key":"` + a + `","revokedAt":"2020-01-01","revoked_at":null}`, "line 1: revokedAt is given twice"},
		{`{"key":["` + a + `"]}`, "line 1: key: it must be a string"},
	} {
		_, problems := readAll(strings.NewReader(c.file), Options{})
		if len(problems) != 1 || !strings.HasPrefix(problems[0], c.want) {
			t.Errorf("%.90q\ngave %q\nwant %q", c.file, problems, c.want)
		}
		if all := strings.Join(problems, ""); strings.Contains(all, a[8:16]) || strings.Contains(all, b[8:16]) {
			t.Errorf("%q shows a secret", all)
		}
	}
}

func TestReadingGoesOnAfterABadRow(t *testing.T) {
	keys, problems := readAll(strings.NewReader("key,enabled\nk1,maybe\nk2,yes\n,no\nk4,no\n"), Options{})
	if len(keys) != 2 || len(problems) != 2 {
		t.Errorf("got %d keys and the problems %q, want two of each", len(keys), problems)
	}
}

func TestAFailedReadYieldsNoCutOffKey(t *testing.T) {
	file := "key\n" + strings.Repeat("\n", 2*sniffBytes) + secretA[:10]
	keys, problems := readAll(io.MultiReader(strings.NewReader(file), iotest.ErrReader(errors.New("disk gone"))), Options{})
	if len(keys) != 0 || len(problems) != 1 || !strings.Contains(problems[0], "disk gone") {
		t.Errorf("got the keys %v and the problems %q", keys, problems)
	}
}

func TestNotesTellWhatWasAssumed(t *testing.T) {
	r, err := NewReader(strings.NewReader("Keys of May\n\nkey,name\nk1,caf\xe9\n"), Options{})
	if err != nil {
		t.Fatal(err)
	}
	if notes := r.Notes(); len(notes) != 2 || !strings.Contains(notes[0], "line 3") || !strings.Contains(notes[1], "Windows-1252") {
		t.Errorf("notes: %q", notes)
	}
}

// FuzzReader holds that whatever is read can be written, and read again the same.
func FuzzReader(f *testing.F) {
	f.Add([]byte("Title\nkey;name;limits;expires at;scopes\nabc;\"a\n\"\"b\";d=1/day;15 May 2030 1:02 pm +01;a b\n"))
	f.Add([]byte("key,name,owner,tier,status\nk,'=1,\"'\"\" a\"\"\",(none),revoked\n"))
	f.Add([]byte(`{"key":"k","metadata":{"a":["}",1]},"limits":[{"name":"a b","limit":1,"window":"1s"}],"owner":"\u0020x"}`))
	f.Add([]byte("{\"next\": null, \"data\": {\"items\": [\n {\"key\": \"k\",\n\"ttl\": 5, \"blocked\": true}]}}\n[{\"key\":\"l\"}]"))
	f.Add([]byte("id  key  deleted_at\n--  ---  ----------\n1   k    2020-01-01\n(1 row)\n"))
	f.Add([]byte("┌─────┐\n│ key │\n├─────┤\n│ k   │\n└─────┘\n"))
	f.Add([]byte("COPY public.t (key, name, credits) FROM stdin;\nk\ta\\\\b\\n\t\\N\n\\.\n"))
	f.Add([]byte("key\tstart\tusage\nk\\\\1\tk\ta=1\n"))
	f.Add([]byte("\xff\xfek\x00e\x00y\x00\n\x00a\x00"))
	f.Fuzz(func(t *testing.T, file []byte) {
		readAll(bytes.NewReader(file), Options{Rename: []string{"data.id=owner", "value=key"}, IgnoreUnknown: true, WithUsage: true})
		keys, _ := readAll(bytes.NewReader(file), Options{})
		if len(keys) == 0 {
			return
		}
		for _, format := range []Format{CSV, JSONLines} {
			again, problems := readAll(bytes.NewReader(write(t, format, keys)), Options{})
			if problems != nil || jsonText(again) != jsonText(keys) {
				t.Fatalf("as %s: %q\nfirst %s\nthen  %s", format, problems, jsonText(keys), jsonText(again))
			}
		}
	})
}
