package keyfile

import (
	"cmp"
	"encoding/json"
	"errors"
	"regexp"
	"strconv"
	"strings"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/api/whole"
)

var (
	limitText  = regexp.MustCompile(`^([\w.:-]+)\s*=\s*(` + amountText + `)\s*/\s*([\w.]+)(?:[\s,;|]+|$)`)
	optionText = regexp.MustCompile(`^(unit|alert|alert-below|enforce)=([\w.:+-]+)(?:[\s,;|]+|$)`)
	errLimits  = errors.New("write each limit as NAME=N/WINDOW, such as daily=1000/day or budget=50000/month,unit=tokens,alert=80,enforce=false, or all as a JSON array of {name, limit, window}")
)

// ParseLimits reads "daily=1000/day burst=10/1s", or the API's JSON array. The
// cluster judges the names, sizes and windows.
func ParseLimits(text string) ([]client.Limit, error) {
	text = strings.TrimSpace(text)
	if strings.HasPrefix(text, "[") {
		return parseLimitArray(text)
	}
	var limits []client.Limit
	for text != "" {
		m := limitText.FindStringSubmatch(text)
		if m == nil {
			if m = optionText.FindStringSubmatch(text); m == nil || limits == nil || !setOption(&limits[len(limits)-1], m[1], m[2]) {
				return nil, errLimits
			}
			text = text[len(m[0]):]
			continue
		}
		size, err := whole.Parse(m[2])
		if err != nil {
			return nil, err
		}
		limits = append(limits, client.Limit{Name: m[1], Limit: size, Window: strings.ToLower(m[3])})
		text = text[len(m[0]):]
	}
	return limits, nil
}

func setOption(l *client.Limit, name, value string) (ok bool) {
	switch name {
	case "unit":
		l.Unit = client.Unit(value)
		return true
	case "enforce":
		return (value == "true" || value == "false") && l.Enforce.UnmarshalJSON([]byte(value)) == nil
	case "alert-below":
		if value == "none" {
			l.AlertBelow = client.NoFloor
			return true
		}
		floor, err := whole.Parse(value)
		l.AlertBelow = cmp.Or(client.Floor(floor), client.NoFloor) // nothing is below 0
		return err == nil && floor >= 0
	}
	if value == "none" {
		l.AlertAt = client.AlertAt()
		return true
	}
	percent, err := whole.Parse(value)
	l.AlertAt = client.AlertAt(append(l.AlertAt.List(), int(percent))...)
	return err == nil && int64(int(percent)) == percent
}

func formatOptions(l client.Limit) (text string) {
	if l.Unit != "" {
		text = ",unit=" + string(l.Unit)
	}
	if l.AlertAt == client.AlertAt() {
		text += ",alert=none"
	}
	for _, percent := range l.AlertAt.List() {
		text += ",alert=" + strconv.Itoa(percent)
	}
	if l.AlertBelow == client.NoFloor {
		text += ",alert-below=none"
	} else if l.AlertBelow != 0 {
		text += ",alert-below=" + strconv.FormatInt(int64(l.AlertBelow), 10)
	}
	if l.Enforce != 0 {
		text += ",enforce=" + strconv.FormatBool(l.Enforce == client.On)
	}
	return text
}

type jsonLimit struct {
	Name   freeText    `json:"name"`
	Limit  json.Number `json:"limit"`
	Window string      `json:"window"`

	Unit       client.Unit     `json:"unit,omitempty"`
	Enforce    client.Switch   `json:"enforce,omitempty"`
	AlertAt    client.Percents `json:"alertAt,omitempty"`
	AlertBelow client.Floor    `json:"alertBelow,omitempty"`
}

func parseLimitArray(text string) ([]client.Limit, error) {
	var items []jsonLimit
	if decodeStrictly(text, &items) != nil {
		return nil, errLimits
	}
	var limits []client.Limit
	for _, item := range items {
		size, err := whole.ParseDecimal(item.Limit.String())
		if errors.Is(err, whole.ErrRange) {
			return nil, err
		} else if err != nil {
			return nil, errors.New("each limit needs a whole number as its limit")
		}
		limits = append(limits, client.Limit{
			Name: string(item.Name), Limit: size, Window: strings.ToLower(strings.TrimSpace(item.Window)),
			Unit: item.Unit, Enforce: item.Enforce, AlertAt: item.AlertAt, AlertBelow: item.AlertBelow,
		})
	}
	return limits, nil
}

// FormatLimits writes limits as ParseLimits reads them.
func FormatLimits(limits []client.Limit) string {
	parts := make([]string, len(limits))
	for i, l := range limits {
		parts[i] = l.Name + "=" + strconv.FormatInt(l.Limit, 10) + "/" + l.Window + formatOptions(l)
		if back, err := ParseLimits(parts[i]); err != nil || len(back) != 1 || back[0] != l {
			return limitsJSON(limits)
		}
	}
	return strings.Join(parts, " ")
}

func limitsJSON(limits []client.Limit) string {
	items := make([]jsonLimit, len(limits))
	for i, l := range limits {
		items[i] = jsonLimit{
			Name: freeText(l.Name), Limit: json.Number(strconv.FormatInt(l.Limit, 10)), Window: l.Window,
			Unit: l.Unit, Enforce: l.Enforce, AlertAt: l.AlertAt, AlertBelow: l.AlertBelow,
		}
	}
	return jsonText(items)
}

// decodeStrictly refuses unknown fields, so that a typo cannot drop a limit.
func decodeStrictly(text string, into any) error {
	dec := json.NewDecoder(strings.NewReader(text))
	dec.DisallowUnknownFields()
	if err := dec.Decode(into); err != nil {
		return err
	}
	if dec.InputOffset() != int64(len(text)) {
		return errors.New("text follows the value")
	}
	return nil
}

// jsonText encodes the strings, numbers and times of a key, none of which can fail.
func jsonText(v any) string {
	var b strings.Builder
	enc := json.NewEncoder(&b)
	enc.SetEscapeHTML(false)
	_ = enc.Encode(v)
	return strings.TrimSuffix(b.String(), "\n")
}
