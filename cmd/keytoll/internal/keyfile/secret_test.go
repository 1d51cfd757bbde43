package keyfile

import (
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"io"
	"strings"
	"testing"
)

// readToEnd returns a reader that has read all of a good file.
func readToEnd(t *testing.T, file string, opts Options) *Reader {
	t.Helper()
	opts.Now = testNow
	r, err := NewReader(strings.NewReader(file), opts)
	for err == nil {
		_, err = r.Next()
	}
	if !errors.Is(err, io.EOF) {
		t.Fatalf("%q: %v", file, err)
	}
	return r
}

// wantWarning wants one warning that holds want, or none if want is empty.
func wantWarning(t *testing.T, file string, opts Options, want string) {
	t.Helper()
	got := readToEnd(t, file, opts).Warnings()
	if want == "" && got != nil || want != "" && (len(got) != 1 || !strings.Contains(got[0], want)) {
		t.Errorf("%q\nwarns %q\nwant  %q", file, got, want)
	}
}

func wantRefusal(t *testing.T, file string, opts Options, want string) {
	t.Helper()
	_, problems := readAll(strings.NewReader(file), opts)
	all := strings.Join(problems, "\n")
	if !strings.Contains(all, want) || strings.Contains(all, secretA[8:]) {
		t.Errorf("%.200q\ngave %q\nwant %q, and no secret", file, problems, want)
	}
}

func base64Hash(secret string) string {
	sum := sha256.Sum256([]byte(secret))
	return base64.RawURLEncoding.EncodeToString(sum[:])
}

func TestAStoredHashNeverBecomesAKey(t *testing.T) {
	betterAuth := "id,start,key\nk1,sk_liv," + base64Hash(secretA)
	wantRefusal(t, betterAuth, Options{}, "line 2: key: start is not how it starts, and it looks like a SHA-256")
	if k := mustRead(t, betterAuth, Options{Rename: []string{"key=hash"}})[0]; k.Hash != hashOf(secretA) || k.Prefix != "sk_liv" {
		t.Errorf("read as a hash, it is %+v", k)
	}
	for file, want := range map[string]string{
		"prefix,key\nsk_live_…7dc," + hashOf(secretA):     "prefix is not how it starts",
		"key_prefix,key\nsk_," + hashOf(secretA)[:40]:     "only the SHA-256 of the whole key",
		"prefix,start,key\ns,sk_liv,some-encrypted-thing": "start is not how it starts",
		"key\nsha256:" + hashOf(secretA):                  "marked as a SHA-256",
		"key\n\\x" + hashOf(secretA):                      "marked as a SHA-256",
		"hash,salt\n" + hashOf(secretA) + ",pepper":       "this hash is salted",
		"hash,algorithm\n" + hashOf(secretA) + ",blake3":  "a hash of another kind",
		"key,hash_type\n" + hashOf(secretA) + ",SHA-256":  "--column key=hash",
		"hash\n1a2b3c4d":                     "look like MurmurHash: Keytoll can check only",
		"hash\n" + hashOf("a") + hashOf("b"): "look like SHA-512",
	} {
		wantRefusal(t, file, Options{}, want)
	}
}

func TestMarkedHashesOfOtherKindsAreRefused(t *testing.T) {
	tail := hashOf("tail")
	for _, hash := range []string{
		"$2b$12$" + tail[:53], "$2y$10$" + tail[:53], "$argon2id$v=19$m=65536,t=3,p=4$c2FsdA$" + tail, "$6$salt$" + tail, "$pbkdf2-sha256$29000$" + tail,
		"$scrypt$ln=16$" + tail, "$P$B" + tail[:30], "pbkdf2_sha256$600000$salt$" + tail, "pbkdf2:sha256:260000$s$" + tail, "scrypt:32768:8:1$s$" + tail,
		"sha512$$" + tail + tail, "sha256$salt$" + tail, "SHA1:" + tail[:40], "md5:" + tail[:32], "md5" + tail[:32], "hmac-sha256:" + tail, "{SSHA}" + tail[:32],
		"{bcrypt}$2a$10$" + tail[:53], "*" + strings.ToUpper(tail[:40]), "SCRAM-SHA-256$4096:" + tail, `\x` + tail[:40], "sha384-" + tail + "=",
	} {
		for _, name := range []string{"key", "hash"} {
			wantRefusal(t, jsonText(map[string]string{name: hash}), Options{}, "can check only the SHA-256 of the whole key")
		}
	}
}

func TestKeysThatOnlyLookOddAreImported(t *testing.T) {
	for file, want := range map[string]string{
		"key\n" + hashOf("a"): "looks like a hash on line 2",
		"key\nk1\n" + base64Hash("a") + "\n" + hashOf("b")[:32]:  "looks like a hash in 2 rows, the first on line 3",
		"key,prefix\n" + secretA + ",live":                       "does not start with its prefix",
		"key,start\n" + hashOf("a") + "," + hashOf("a")[:6]:      "",
		"key,prefix\n" + secretA + ",sk_live_****7dc":            "",
		"key,algorithm\n" + secretA + ",plain":                   "",
		"key\nsha256~" + secretA + "\n$aact_" + secretA:          "",
		"key\nmd5_" + secretA + "\nnull_" + secretA + "\nid:pw1": "",
	} {
		wantWarning(t, file, Options{}, want)
	}
}

func TestNoSpellingOfNothingIsAKey(t *testing.T) {
	for _, nothing := range []string{
		"<null>", "(null)", "[NULL]", "Null", "nil", "<nil>", "None", "NaN", "<NA>", "NaT", "N.A.", "#N/A", "#DIV/0!", "undefined", "(empty)", "<not set>",
		"not set", "[object Object]", "System.DBNull", "${API_KEY}", "{{ key }}", "__REDACTED__", "-", "—", "?", "{}", "[]", "␀", "∅", `\N`, `\0`, "0", "false", "TBD",
		"00000000-0000-0000-0000-000000000000", "postgres=#", "sqlite>", "API Key",
	} {
		for _, file := range []string{"key,name\n" + nothing + ",ci", jsonText(map[string]string{"key": nothing})} {
			if keys, problems := readAll(strings.NewReader(file), Options{}); keys != nil || len(problems) != 1 {
				t.Errorf("%q gave %d keys and the problems %q", file, len(keys), problems)
			}
		}
	}
	if k := mustRead(t, "key,owner,expiresAt\nk1,<null>,(null)", Options{})[0]; k.Owner != "" || k.ExpiresAt != nil {
		t.Errorf("the nulls became %+v", k)
	}
}

func TestAPreviewHoldsNoSecret(t *testing.T) {
	file := "key,hash,prefix,name,owner,blocked\nhunter2,,,for hunter2!,acme,yes\n," + hashOf(secretA) + "," + secretA[:30] + ",was " + secretA + "," + secretA + ",\n"
	previews := readToEnd(t, file+"k3,,,,,\nk4,,,,,\nk5,,,,,\nk6,,,,,\n", Options{}).Previews()
	if shown := jsonText(previews); len(previews) != previewKeys || strings.Contains(shown, "hunter2") || strings.Contains(shown, secretA[:13]) {
		t.Fatalf("it shows %s", shown)
	}
	if a, b := previews[0], previews[1]; a.GivenAs != "key" || a.Owner != "acme" || a.Status != "disabled" || b.GivenAs != "hash" || b.Line != 3 {
		t.Errorf("it shows %+v and %+v", a, b)
	}
}
