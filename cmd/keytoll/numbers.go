package main

import (
	"fmt"
	"reflect"
	"strconv"

	"github.com/alecthomas/kong"

	"github.com/keytoll/keytoll/api/whole"
)

// readWhole reads a flag's number, which a script may have written as 1200.0 or 1.2e3.
func readWhole(ctx *kong.DecodeContext, into reflect.Value) error {
	token, err := ctx.Scan.PopValue("number")
	if err != nil {
		return err
	}
	text := token.String()
	n, err := strconv.ParseInt(text, 0, 64) // first, since kong's own reader takes 1_000 and 0x10
	if err != nil {
		n, err = whole.Parse(text)
	}
	if err == nil && into.OverflowInt(n) {
		err = whole.ErrRange
	}
	if err != nil {
		return fmt.Errorf("%.40q: %w", text, err)
	}
	into.SetInt(n)
	return nil
}
