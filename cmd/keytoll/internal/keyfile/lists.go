package keyfile

import (
	"encoding/json"
	"errors"
	"strings"

	"github.com/keytoll/keytoll/api/sheet"
)

var errList = errors.New("write the items with spaces or commas between them, or as a JSON array of strings")

func isListSeparator(r rune) bool { return sheet.IsBlank(r) || r == ',' || r == ';' || r == '|' }

// parseList reads words with any usual separator, a JSON array, or PostgreSQL's {a,b}.
func parseList(text string) ([]string, error) {
	var items []string
	if strings.HasPrefix(text, "[") {
		var array []freeText
		if json.Unmarshal([]byte(text), &array) != nil {
			return nil, errList
		}
		for _, item := range array {
			items = append(items, string(item))
		}
	} else {
		if strings.HasPrefix(text, "{") && strings.HasSuffix(text, "}") {
			text = text[1 : len(text)-1]
		}
		if items = strings.FieldsFunc(text, isListSeparator); strings.ContainsAny(text, `"{}`) {
			return nil, errList
		}
	}
	if len(items) == 0 {
		return nil, nil
	}
	return items, nil
}

func formatList(items []string) string {
	for _, item := range items {
		if item == "" || strings.ContainsFunc(item, isListSeparator) || strings.ContainsAny(item, `"[{}`) {
			return listJSON(items)
		}
	}
	return strings.Join(items, " ")
}

func listJSON(items []string) string {
	quoted := make([]string, len(items))
	for i, item := range items {
		quoted[i] = sheet.Quote(item)
	}
	return "[" + strings.Join(quoted, ",") + "]"
}
