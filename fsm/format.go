package fsm

import (
	"errors"
	"fmt"

	"github.com/fxamacker/cbor/v2"
)

// Format is the latest format of commands and snapshots that this release
// knows. It reads and writes every earlier one too.
const Format = 2

// ErrTooNew means that data was written by a later release.
var ErrTooNew = errors.New("written by a later release of Keytoll: upgrade this node")

var (
	// Sorted map keys make equal states encode to equal bytes.
	encoding = must(cbor.EncOptions{Sort: cbor.SortBytewiseLexical}.EncMode())
	// An unknown field is an error, since dropping it would fork the replicas.
	// Text is checked on the way in; here it must come back as it was stored.
	decoding = must(cbor.DecOptions{
		ExtraReturnErrors: cbor.ExtraDecErrorUnknownField,
		UTF8:              cbor.UTF8DecodeInvalid,
		MaxArrayElements:  1 << 24,
	}.DecMode())
)

func must[T any](mode T, err error) T {
	if err != nil {
		panic(err)
	}
	return mode
}

// Encode returns a command as it is stored: its format in one byte, then CBOR.
func Encode(c *Command) ([]byte, error) {
	if c.ChangeKey != nil {
		c.ChangeKey.keepEmptyLists()
	}
	if c.ChangeOwner != nil {
		keepEmpty(c.ChangeOwner.Limits)
	}
	if c.GateChange != nil {
		keepEmpty(c.GateChange.Units)
		keepEmpty(c.GateChange.Schemes)
		keepEmpty(c.GateChange.Query)
	}
	body, err := encoding.Marshal(c)
	if err != nil {
		return nil, fmt.Errorf("encoding a command: %w", err)
	}
	return append([]byte{byte(c.Format())}, body...), nil
}

// keepEmptyLists stops a pointer to a nil list from being stored as null,
// which would read back as "no change".
func (c *ChangeKey) keepEmptyLists() {
	keepEmpty(c.Limits)
	keepEmpty(c.Scopes)
	keepEmpty(c.AllowedIPs)
}

func keepEmpty[L ~[]T, T any](list *L) {
	if list != nil && *list == nil {
		*list = L{}
	}
}

// Decode reads what Encode wrote, in this or an earlier release.
func Decode(data []byte) (*Command, error) {
	if len(data) == 0 {
		return nil, errors.New("the command is empty")
	}
	if data[0] > Format {
		return nil, fmt.Errorf("the command has format %d and this node knows up to %d; it was %w", data[0], Format, ErrTooNew)
	}
	var c Command
	if err := unmarshal(data[1:], &c); err != nil {
		return nil, fmt.Errorf("decoding a command: %w", err)
	}
	return &c, nil
}

func unmarshal[T any](data []byte, into *T) error {
	err := decoding.Unmarshal(data, into)
	if unknown := (*cbor.UnknownFieldError)(nil); errors.As(err, &unknown) {
		return fmt.Errorf("it has a field that this node does not know, so it was %w", ErrTooNew)
	}
	return err
}
