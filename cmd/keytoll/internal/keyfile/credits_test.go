package keyfile

import "testing"

func TestCreditsInAnySpelling(t *testing.T) {
	for file, want := range map[string]string{
		"key,credits\nk1,1200.00":                  "credits=1200/total",
		"key,credits\nk1,1.500E+03":                "credits=1500/total",
		"key,credits\nk1,12.5e2":                   "credits=1250/total",
		"key;credits\nk1;1,500E+03":                "credits=1500/total",
		"key;credits\nk1;1200,00":                  "credits=1200/total",
		"key,credits\nk1,1\u202f250 000":           "credits=1250000/total",
		"key,credits\nk1,\u221235":                 "credits=0/total",
		"key,credits\nk1,-35":                      "credits=0/total",
		"key,credits\nk1,-3.5e1":                   "credits=0/total",
		`{"key": "k1", "credits": -1}`:             "credits=0/total",
		`{"key": "k1", "credits": 5.000}`:          "credits=5/total",
		"key,credits,limits\nk1,0,a=1.0E+003/day ": "a=1000/day credits=0/total",
		`{"key": "k1", "limits": [{"name": "a", "limit": 2e3, "window": "day", "alertAt": [50.0], "alertBelow": 1e1}]}`: "a=2000/day,alert=50,alert-below=10",
	} {
		if got := FormatLimits(mustRead(t, file, Options{})[0].Limits); got != want {
			t.Errorf("%q: the limits are %s, want %s", file, got, want)
		}
	}
	for cell, cause := range map[string]string{
		"1.00000000000000001e3": "give a whole number, with no fraction", "1e999999999": "the number is out of range", "25.000": "give a whole number with no point",
		`"1,000"`: "give a whole number in digits", "1.23457E+11": "a spreadsheet has rounded",
	} {
		wantRefusal(t, "key,credits\nk1,"+cell, Options{}, "line 2: credits: "+cause)
	}
}

func TestDoubtfulCreditsAreWarnedOf(t *testing.T) {
	for file, want := range map[string]string{
		"key,credits\nk1,5\nk2,-35":                                   "below 0 on line 3, which was read as spent",
		"key,credits\nk1,\nk2,5\nk3,NULL":                             "empty in 2 rows, the first on line 2",
		`{"key": "k1", "credits": 0}` + "\n" + `{"key": "k2"}`:        "empty in 1 row, on line 2",
		"key,credits\nk1,\nk2,":                                       "",
		"key,credits,limits\nk1,5,\nk2,,credits=9/total\nk3,0,a=1/1s": "",
	} {
		wantWarning(t, file, Options{}, want)
	}
}
