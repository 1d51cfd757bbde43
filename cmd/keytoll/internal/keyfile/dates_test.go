package keyfile

import (
	"strings"
	"testing"
	"time"
)

func TestDateSpellings(t *testing.T) {
	for want, spellings := range map[string][]string{
		"2030-05-15T00:00:00.000Z": {
			"2030-05-15", "2030/5/15", "2030.05.15", "20300515", "15/05/2030", "5/15/2030", "15.05.2030", "15-May-2030", "May 15, 2030",
			"15th of May 2030", "Wednesday, May 15th, 2030", "2030 May 15", "2030年5月15日", "5/15/2030 12:00 AM",
		},
		"2030-05-15T13:04:05.000Z": {
			"2030-05-15 13:04:05", "2030-05-15t13:04:05z", "2030-05-15T13:04:05", "2030-05-15 15:04:05+02", "2030-05-15T07:34:05-0530",
			"2030-05-15 13:04:05 UTC", "2030-05-15 13:04:05 +0000 UTC", "20300515T130405Z", "5/15/2030, 1:04:05\u202fPM", "May 15, 2030 at 1:04:05 p.m.",
			"Wed, 15 May 2030 13:04:05 GMT", "Wed May 15 13:04:05 UTC 2030", "Wed May 15 2030 15:04:05 GMT+0200 (Central European Summer Time)",
			"1905080645", "1905080645000", "1905080645000000",
		},
		"2030-05-15T13:04:05.250Z": {"2030-05-15 13:04:05.25", "2030-05-15 13:04:05,250", "1905080645.25"},
		"2030-03-03T00:00:00.000Z": {"03/03/2030"},
		"":                         {"never", "N/A", "-"},
	} {
		for _, text := range spellings {
			got, err := parseTime(text, &Options{Zone: time.UTC})
			if err != nil || timeText(got) != want {
				t.Errorf("%q gave %q, %v; want %q", text, timeText(got), err, want)
			}
		}
	}
}

func TestDoubtfulDatesAreRefused(t *testing.T) {
	for want, spellings := range map[string][]string{
		"is ambiguous":     {"01/02/2030", "1.2.2030 10:00", "15/05/30", "15-May-30"},
		"no such day":      {"2030-02-30", "13/13/2030", "0000-00-00 00:00:00"},
		"day number":       {"47618", "47618.5"},
		"abbreviation":     {"2030-05-15 10:00 CST", "Wed May 15 13:04:05 IST 2030"},
		"start of 1970":    {"0", "0001-01-01T00:00:00Z", "1970-01-01"},
		"this is not a da": {"soon", "May 2030", "2030-05-15 25:00", "2030-05-15 13:00 pm", "190508064500", "2030-05-15 10:00 11:00"},
	} {
		for _, text := range spellings {
			if got, err := parseTime(text, &Options{Zone: time.UTC}); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("%q gave %q, %v; want an error with %q", text, timeText(got), err, want)
			}
		}
	}
}

func TestOptionsSettleADate(t *testing.T) {
	east := time.FixedZone("", 2*3600)
	for _, c := range []struct {
		text string
		opts Options
		want string
	}{
		{"01/02/2030", Options{DateOrder: DayFirst, Zone: time.UTC}, "2030-02-01T00:00:00.000Z"},
		{"01/02/30", Options{DateOrder: MonthFirst, Zone: time.UTC}, "2030-01-02T00:00:00.000Z"},
		{"30/01/02", Options{DateOrder: YearFirst, Zone: time.UTC}, "2030-01-02T00:00:00.000Z"},
		{"2030-01-02", Options{DateOrder: DayFirst, Zone: time.UTC}, "2030-01-02T00:00:00.000Z"},
		{"15-May-30", Options{DateOrder: DayFirst, Zone: time.UTC}, "2030-05-15T00:00:00.000Z"},
		{"2030-05-15 10:00", Options{Zone: east}, "2030-05-15T08:00:00.000Z"},
		{"2030-05-15 10:00Z", Options{Zone: east}, "2030-05-15T10:00:00.000Z"},
	} {
		if got, err := parseTime(c.text, &c.opts); err != nil || timeText(got) != c.want {
			t.Errorf("%q with %+v gave %q, %v; want %q", c.text, c.opts, timeText(got), err, c.want)
		}
	}
	if _, err := parseTime("05/15/2030", &Options{DateOrder: DayFirst, Zone: time.UTC}); err == nil {
		t.Error("a date against the given order was accepted")
	}
}
