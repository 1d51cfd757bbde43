package format

import (
	"errors"
	"fmt"

	"github.com/fxamacker/cbor/v2"
)

// ErrTooNew means that data was written by a later release.
var ErrTooNew = errors.New("written by a later release of Keytoll: upgrade this node")

var (
	// Sorted map keys make equal states encode to equal bytes.
	encoding = must(cbor.EncOptions{Sort: cbor.SortBytewiseLexical}.UserBufferEncMode())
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

// Marshal returns a value as it is stored.
func Marshal[T any](v *T) ([]byte, error) { return encoding.Marshal(v) }

// Unmarshal reads what Marshal wrote.
func Unmarshal[T any](data []byte, into *T) error {
	err := decoding.Unmarshal(data, into)
	if unknown := (*cbor.UnknownFieldError)(nil); errors.As(err, &unknown) {
		return fmt.Errorf("it has a field that this node does not know, so it was %w", ErrTooNew)
	}
	return err
}
