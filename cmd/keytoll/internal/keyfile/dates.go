package keyfile

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/api/sheet"
)

// DateOrder is the order of a date's parts. The empty one refuses every date
// that could be read in two ways.
type DateOrder string

// The orders of a date.
const (
	DayFirst   DateOrder = "dmy"
	MonthFirst DateOrder = "mdy"
	YearFirst  DateOrder = "ymd"
)

const maxTimeBytes = 80

var (
	errTime     = errors.New("this is not a date: write it as 2030-05-15, 2030-05-15T10:00:00Z or Unix time")
	errZeroTime = errors.New("the time must be after the start of 1970 and before the year 10000: leave it empty for none, or give --zero-is-never if 0 or -1 means none")

	zeroTime = regexp.MustCompile(`^(?:(?:0|-1)(?:\.0)?|(?:0000-00-00|0001-01-01|1970-01-01)(?:[T ]00:00:00(?:\.0+)?(?:Z| ?\+00(?::?00)?(?: UTC)?)?)?)$`)

	// The time of day and its zone, wherever they stand in the text.
	clockText   = regexp.MustCompile(`(?:^|[t\s,]|\sat\s)(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d{1,9}))?)?\s*([ap]\.?m\.?)?\s*(z|utc|gmt)?(?:([+-])(\d\d?):?(\d\d)?)?(?:\s+utc)?(?:\s*\([a-z ]+\))?(?:\s|$)`)
	compactText = regexp.MustCompile(`^((?:19|20)\d\d)(\d\d)(\d\d)(?:t?(\d\d)(\d\d)(\d\d)(z|[+-]\d{4})?)?$`)
	epochText   = regexp.MustCompile(`^(\d+)(?:\.(\d{1,9}))?$`)
)

// parseTime returns nil for the words that mean "no such time".
func parseTime(text string, opts *Options) (*client.Time, error) {
	if isZeroTime(text) {
		if opts.ZeroIsNever {
			return nil, nil
		}
		if text[0] == '-' {
			return nil, errZeroTime
		}
	}
	t, err := time.Parse(time.RFC3339Nano, text)
	if err != nil {
		if len(text) > maxTimeBytes {
			return nil, errTime
		}
		lower := strings.Join(strings.FieldsFunc(strings.ToLower(text), sheet.IsBlank), " ")
		switch lower {
		case "never", "null", "none", "nil", "nan", "nat", "n/a", "-", "infinity":
			return nil, nil
		}
		if t, err = parseSpelledTime(lower, opts); err != nil {
			return nil, err
		}
	}
	// Some systems write a zero time for "never", and others mean "long ago" by it.
	if t = t.UTC(); t.UnixMilli() <= 0 || t.Year() > 9999 {
		return nil, errZeroTime
	}
	return client.At(t), nil
}

func isZeroTime(text string) bool { return text != "" && text[0] != '2' && zeroTime.MatchString(text) }

// ParseTime reads a time as a file may spell it.
func ParseTime(text string, opts Options) (time.Time, error) {
	opts.Zone = cmp.Or(opts.Zone, time.UTC)
	at, err := parseTime(text, &opts)
	if at == nil {
		return time.Time{}, cmp.Or(err, errTime)
	}
	return at.Time, nil
}

func parseSpelledTime(text string, opts *Options) (time.Time, error) {
	if m := compactText.FindStringSubmatch(text); m != nil {
		if text = m[1] + "-" + m[2] + "-" + m[3]; m[4] != "" {
			text += " " + m[4] + ":" + m[5] + ":" + m[6] + m[7]
		}
	} else if m := epochText.FindStringSubmatch(text); m != nil {
		return parseEpoch(m[1], m[2])
	}
	at := clock{zone: opts.Zone}
	if m := clockText.FindStringSubmatch(text); m != nil {
		if !at.read(m) {
			return time.Time{}, errTime
		}
		text = strings.Replace(text, m[0], " ", 1)
	}
	year, month, day, err := parseDate(text, opts.DateOrder)
	if err != nil {
		return time.Time{}, err
	}
	if y, m, d := time.Date(year, time.Month(month), day, 0, 0, 0, 0, time.UTC).Date(); y != year || int(m) != month || d != day {
		return time.Time{}, errors.New("there is no such day in the calendar")
	}
	return time.Date(year, time.Month(month), day, at.hour, at.minute, at.second, at.nanos, at.zone), nil
}

// parseEpoch tells the unit by the size, which leaves no doubt from 1973 to 2286.
func parseEpoch(whole, fraction string) (time.Time, error) {
	n, err := strconv.ParseInt(whole, 10, 64)
	switch {
	case err != nil:
		return time.Time{}, errTime
	case n == 0:
		return time.Unix(0, 0), nil
	case len(whole) == 5:
		return time.Time{}, errors.New("this looks like a spreadsheet's day number, which has two possible origins: format the column as a date and save it again")
	case len(whole) == 9, len(whole) == 10:
		return time.Unix(n, int64(nanos(fraction))), nil
	case len(whole) == 13:
		return time.UnixMilli(n), nil
	case len(whole) == 16:
		return time.UnixMicro(n), nil
	case len(whole) == 19:
		return time.Unix(0, n), nil
	}
	return time.Time{}, errTime
}

type clock struct {
	hour, minute, second, nanos int
	zone                        *time.Location
}

// read takes a match of clockText, and reports whether there is such a time.
func (c *clock) read(m []string) bool {
	c.hour, c.minute, c.second, c.nanos = digits(m[1]), digits(m[2]), digits(m[3]), nanos(m[4])
	if half := m[5]; half != "" {
		if c.hour < 1 || c.hour > 12 {
			return false
		}
		if c.hour %= 12; half[0] == 'p' {
			c.hour += 12
		}
	}
	zoneHours, zoneMinutes := digits(m[8]), digits(m[9])
	if offset := 3600*zoneHours + 60*zoneMinutes; m[7] == "-" {
		c.zone = time.FixedZone("", -offset)
	} else if m[7] == "+" || m[6] != "" {
		c.zone = time.FixedZone("", offset)
	}
	return c.hour < 24 && c.minute < 60 && c.second < 60 && zoneHours < 24 && zoneMinutes < 60
}

// parseDate reads three numbers, or two and a month's English name.
func parseDate(text string, order DateOrder) (year, month, day int, err error) {
	var numbers []string
	for _, word := range strings.FieldsFunc(text, func(r rune) bool { return strings.ContainsRune(" ,-./年月日", r) }) {
		switch number := strings.TrimRight(word, "stndrh"); { // 1st, 2nd, 3rd, 4th
		case isDigits(number) && len(number) != 3 && len(number) <= 4:
			numbers = append(numbers, number)
		case month == 0 && monthNamed(word) != 0:
			month = monthNamed(word)
		case word == "of" || isWeekday(word):
		case len(numbers) > 0 && len(word) <= 4 && strings.HasSuffix(word, "t"):
			return 0, 0, 0, errors.New("a zone's abbreviation can stand for several zones: write an offset such as +01:00, or leave it out and give --timezone")
		default:
			return 0, 0, 0, errTime
		}
	}
	switch {
	case month == 0 && len(numbers) == 3:
		return orderNumbers(numbers, order)
	case month == 0 || len(numbers) != 2:
		return 0, 0, 0, errTime
	case len(numbers[0]) == 4, len(numbers[1]) != 4 && order == YearFirst:
		return fullYear(numbers[0]), month, digits(numbers[1]), nil
	case len(numbers[1]) != 4 && order == "":
		return 0, 0, 0, shortYearError(trim(text))
	}
	return fullYear(numbers[1]), month, digits(numbers[0]), nil
}

func orderNumbers(n []string, order DateOrder) (year, month, day int, err error) {
	a, b, shown := digits(n[0]), digits(n[1]), strings.Join(n, "/")
	switch {
	case len(n[0]) == 4, len(n[2]) != 4 && order == YearFirst:
		return fullYear(n[0]), b, digits(n[2]), nil
	case order == DayFirst:
		return fullYear(n[2]), b, a, nil
	case order == MonthFirst:
		return fullYear(n[2]), a, b, nil
	case len(n[2]) != 4:
		return 0, 0, 0, shortYearError(shown)
	case a > 12 || a == b:
		return digits(n[2]), b, a, nil
	case b > 12:
		return digits(n[2]), a, b, nil
	}
	return 0, 0, 0, fmt.Errorf("the date %s is ambiguous: give --date-order dmy if the day comes first, or mdy if the month does", shown)
}

func shortYearError(date string) error {
	return fmt.Errorf("the date %s is ambiguous, having no four-digit year: give --date-order dmy, mdy or ymd to read it as 20xx", date)
}

func fullYear(text string) int {
	if len(text) < 4 {
		return 2000 + digits(text)
	}
	return digits(text)
}

func monthNamed(word string) int {
	for m := time.January; m <= time.December; m++ {
		if abbreviates(word, m.String()) {
			return int(m)
		}
	}
	return 0
}

func isWeekday(word string) bool {
	for d := time.Sunday; d <= time.Saturday; d++ {
		if abbreviates(word, d.String()) {
			return true
		}
	}
	return false
}

func abbreviates(word, name string) bool {
	return len(word) >= 3 && len(word) <= len(name) && strings.EqualFold(word, name[:len(word)])
}

// digits reads what a pattern has matched as a few digits, or as nothing.
func digits(text string) int {
	n, _ := strconv.Atoi(text)
	return n
}

func nanos(fraction string) int { return digits((fraction + "000000000")[:9]) }
