package keyfile

import (
	"fmt"
	"strings"
	"testing"
)

func TestQueryOutputHasOnlyItsKeys(t *testing.T) {
	fill := strings.NewReplacer("$A", secretA, "$B", secretB, "$-", strings.Repeat("-", len(secretA)), "$K", "key"+strings.Repeat(" ", len(secretA)-3))
	for name, file := range map[string]string{
		"psql":                 " $K | name\n-$--+------\n $A | Zoë\n $B | \n(2 rows)\n\n",
		"psql, one column":     " key\n-----\n $A\n \n $B\n(3 Zeilen)\n\nTime: 0.412 ms\n",
		"psql -A":              "key|name\n$A|Zoë\n$B|\n(2 rows)\n",
		"psql -A, one column":  "key\n$A\n(1 row)\nkey\n$B\n(1 行)\nCOPY 2\n",
		"sqlite3 -column":      "$K  name\n$-  ----\n$A  Zoë \n$B\n",
		"sqlite3, one column":  "key\n$-\n$A\n$B\nRun Time: real 0.000 user 0.000061 sys 0.000000\n",
		"sqlite3 -box":         "┌───┬───┐\n│ key │ name │\n├───┼───┤\n│ $A │ Zoë │\n│ $B │  │\n└───┴───┘\n",
		"mysql":                "+$-+\n| key |\n+$-+\n| $A |\n| $B |\n+$-+\n2 rows in set (0.00 sec)\n",
		"Markdown":             "| key | name |\n|:----|-----:|\n| $A | Zoë |\n| $B | |\n",
		"sqlcmd":               "key,name\n---,----\n$A,Zoë\n$B,NULL\n\n(2 rows affected)\n",
		"pg_dump":              "--\n-- Data\n--\nSET x = 0;\n\nCOPY public.keys (key, \"name\") FROM stdin;\n$A\tZoë\n$B\t\\N\n\\.\n\n-- done\nSELECT 1;\n",
		"a fenced list":        "```text\nkey\n$A\n$B\n```\n",
		"a fenced array":       "```json\n[{\"key\":\"$A\"},{\"key\":\"$B\"}]\n```\n",
		"a JSON array":         `[{"key":"$A","name":"Zoë"},{"key":"$B"}]`,
		"an indented array":    "\uFEFF[\r\n  {\r\n    \"key\": \"$A\",\r\n\r\n    \"name\": \"Zoë\"\r\n  },\r\n  {\"key\": \"$B\"}\r\n]\r\n",
		"items":                "{\n \"total\": 2,\n \"items\": [\n  {\"key\": \"$A\", \"name\": \"Zoë\"},\n  {\"key\": \"$B\"}\n ]\n}",
		"nested, on one line":  `{"ok":true,"data":{"keys":[{"key":"$A","name":"Zoë"},{"key":"$B"}]}}`,
		"two pages":            `{"data":[{"key":"$A","name":"Zoë"}],"next":"/2"}` + "\n" + `{"data":[{"key":"$B"}],"next":null}`,
		"objects as jq prints": "{\n  \"name\": \"Zoë\",\n  \"key\": \"$A\"\n}\n{\n  \"key\": \"$B\"\n}\n",
	} {
		t.Run(name, func(t *testing.T) {
			keys := mustRead(t, fill.Replace(file), Options{})
			if len(keys) != 2 || keys[0].Hash != hashOf(secretA) || keys[1].Hash != hashOf(secretB) || keys[1].Name != "" || (keys[0].Name == "Zoë") != strings.Contains(file, "Zoë") {
				t.Errorf("got %s", jsonText(keys))
			}
			wantWarning(t, fill.Replace(file), Options{}, "")
		})
	}
	for file, want := range map[string]string{
		"key\n$A\nQuery OK, all done":                           "line 3: the header has 1 columns",
		"key\n$A\nend of list":                                  "line 3: this looks like a note",
		"-[ RECORD 1 ]-\nkey | $A\n":                            "one field on each line",
		"key|$A\nname|ci\n":                                     "(a name that may be a secret)",
		"key\n----\nfirs\nt\n\nlast\n":                          "seems to wrap its values",
		"key\n----\nfirs\n\nsec\nond\n":                         "seems to wrap its values",
		"name  key\n----  ---\n日本  $A":                          "do not line up",
		"COPY t (key) FROM stdin;\n$A\n":                        "the dump is cut short",
		"COPY t (key) FROM stdin;\n\\.\nCOPY u (a) FROM stdin;": "a second table",
	} {
		wantRefusal(t, fill.Replace(file), Options{}, want)
	}
}

func TestCopyText(t *testing.T) {
	hash := hashOf(secretA)
	padding := strings.Repeat("\n", 2*copySampleLines)
	for _, c := range []struct {
		file        string
		backslashes Backslashes
		want        string // the name, and the metadata
	}{
		{"hash\tname\tmeta\n\\\\x" + hash + "\t\"a\\\\b\\tc\"\t{\"q\": \"\\\\\"\"}", "", "\"a\\b\tc\"" + `{"q":"\""}`},
		{"hash\tname\towner\n" + hash + "\ta\\nb\t\\N", "", "a\nb"},
		{"hash\tname" + padding + hash + "\tCORP\\\\tom", "", `CORP\tom`},
		{"hash\n\\\\x" + hash, "", ""},
		{"hash\tname\n" + hash + "\tCORP\\tom", "", `CORP\tom`},
		{"hash\tname\n" + hash + "\t\\\\host\\share", "", `\\host\share`},
		{"hash\tname\towner\n" + hash + "\t\"a b\"\t\\N", "", "a b"},
		{"hash\tmeta\n" + hash + "\t{\"p\":\"C:\\\\dir\"}", "", `{"p":"C:\\dir"}`},
		{"hash,name\n" + hash + ",a\\\\b", "", `a\\b`},
		{"hash\tname\n" + hash + "\ta\\\\b", Literal, `a\\b`},
		{"hash\tname\n" + hash + "\ta\\tb", Escapes, "a\tb"},
	} {
		if k := mustRead(t, c.file, Options{Backslashes: c.backslashes})[0]; k.Hash != hash || k.Name+string(k.Metadata) != c.want {
			t.Errorf("%q gave %s, want %q", strings.ReplaceAll(c.file, padding, "\n"), jsonText(k), c.want)
		}
	}
	if k := mustRead(t, "key\tname\nab\\\\cd\t\\N", Options{})[0]; k.Hash != hashOf(`ab\cd`) {
		t.Error("a key kept its doubled backslash")
	}
	wantRefusal(t, "key\tname\nk1\t\\N"+padding+"k2\tC:\\dir", Options{}, "--backslashes literal")
}

func TestColumnsCanBeMapped(t *testing.T) {
	opts := Options{Rename: []string{"token=key", "User ID=owner", "id=name"}}
	for _, file := range []string{"Our keys\nuser_id,token,id\nacme," + secretA + ",ci", `{"userId":"acme","token":"` + secretA + `","id":"ci"}`} {
		if k := mustRead(t, file, opts)[0]; k.Hash != hashOf(secretA) || k.Owner != "acme" || k.Name != "ci" || k.ID != "" {
			t.Errorf("%s gave %+v", file, k)
		}
		wantRefusal(t, file, Options{}, `"token", "id". Say which holds the secret with --column`)
	}
	nested := `[{"value":"k1","consumer":{"id":"acme"}},{"value":"k2","consumer":null}]`
	if keys := mustRead(t, nested, Options{Rename: []string{"value=key", "consumer.id=owner"}}); keys[0].Owner != "acme" || keys[1].Owner != "" {
		t.Errorf("got %s", jsonText(keys))
	}
	wantRefusal(t, "value\n"+secretA, Options{}, `its columns are "value"`)
	wantRefusal(t, "Schlüssel;Kunde\n"+secretA+";acme", Options{}, `its columns are "Schlüssel", "Kunde"`)
	wantRefusal(t, "my_wordy_old_secret,user\nother_wordy_secret,active", Options{}, "no header in the first")
	wantWarning(t, `{"key":"k1"}`, Options{Rename: []string{"usr=owner"}}, `No row has the field "usr"`)
	for rename, want := range map[string]string{
		"usr=owner": `--column names "usr", but the columns are "key", "name"`, "name": "write FROM=TO", "name=ownr": "must be one of", "name=key": "both give key",
	} {
		wantRefusal(t, "key,name\n", Options{Rename: []string{rename}}, want)
	}
}

func TestJSONDocuments(t *testing.T) {
	row := `{"key":"` + secretA + `"}`
	for file, want := range map[string]string{
		"[\n" + row + ",\n{\n\"key\":\"k\",\n\"enabled\":7}]": "line 3: item 2: enabled: write true or false",
		"[\n" + row + ",\n":                                           "line 2: the JSON is cut short",
		"{\"items\": [\n" + row + "]":                                 "the JSON is cut short",
		"[\n" + row + ",\n]":                                          "line 3: the JSON is broken",
		"[\n\n{\"key\": " + secretA + "}]":                            "line 3: the JSON is broken",
		`["` + secretA + `"]`:                                         "item 1: this is not a JSON object",
		"{\n\"things\": [" + row + "]}":                               "the row has neither",
		"{\n\"data\": [" + row + "], \"key\": \"k\"}":                 "both a list of keys and a key of its own",
		"{\n" + strings.Repeat(`"data":{`, 9):                         "within 4 levels",
		`[{"key":"` + strings.Repeat("x", 3*MaxRowBytes) + `"}]`:      "longer than 2 MiB",
		"[{" + strings.Repeat("\n", 2*MaxRowBytes) + `"key":"k"}]`:    "longer than 2 MiB",
		row + "\n" + `{"key":"` + strings.Repeat("x", MaxRowBytes+99): "line 2 is longer than 2 MiB",
	} {
		wantRefusal(t, file, Options{}, want)
	}
	wantWarning(t, `{"items":[`+row+`],"position":"abc"}`, Options{}, "Import the other pages")
	wantWarning(t, `{"data":[`+row+`],"pagination":{"hasMore":true}}`, Options{}, "Import the other pages")
	if keys := mustRead(t, `{"data":[{"key":"env"}],"key":"k1"}`, Options{Ignore: []string{"data"}}); len(keys) != 1 || keys[0].Hash != hashOf("k1") {
		t.Errorf("a row with an array gave %s", jsonText(keys))
	}
}

func TestAnArrayOnOneLineMayBeOfAnySize(t *testing.T) {
	const n = 5000
	name, rows := strings.Repeat("€ ", 250)+"€", make([]string, n)
	for i := range rows {
		rows[i] = fmt.Sprintf(`{"key":"k%d","name":"%s"}`, i, name)
	}
	keys, problems := readAll(strings.NewReader(`{"items":[`+strings.Join(rows, ",")+"]}"), Options{})
	if len(keys) != n || problems != nil {
		t.Fatalf("got %d keys and the problems %q", len(keys), problems)
	}
	for i, k := range keys {
		if k.Name != name {
			t.Fatalf("key %d is called %q", i, k.Name)
		}
	}
}
