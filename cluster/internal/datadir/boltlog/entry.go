package boltlog

import (
	"bytes"
	"encoding/binary"

	"github.com/hashicorp/go-msgpack/v2/codec"
	"github.com/hashicorp/raft"

	"github.com/keytoll/keytoll/cluster/internal/datadir/seal"
)

// msgpack writes as raft-boltdb does. It refuses a field that it does not
// know, which is one whose name was damaged.
var msgpack = func() *codec.MsgpackHandle {
	h := new(codec.MsgpackHandle)
	h.TimeNotBuiltin, h.ErrorIfNoField = true, true
	return h
}()

func number(n uint64) []byte { return binary.BigEndian.AppendUint64(nil, n) }

// sealOf is the same on every node. It is kept in the entry's Extensions, which
// the first release stores and replicates without a look.
func sealOf(e *raft.Log) []byte {
	return number(seal.Sum(number(e.Index), number(e.Term), []byte{byte(e.Type)}, e.Data))
}

func hasSeal(e *raft.Log) bool { return len(e.Extensions) > 0 }

func hasBrokenSeal(e *raft.Log) bool { return hasSeal(e) && !bytes.Equal(e.Extensions, sealOf(e)) }

// encode seals a copy, since Raft shares its entries between goroutines.
func encode(e raft.Log) (value []byte, err error) {
	const envelopeBytes = 128
	e.Extensions = sealOf(&e)
	value = make([]byte, 0, len(e.Data)+envelopeBytes)
	err = codec.NewEncoderBytes(&value, msgpack).Encode(&e)
	return value, err
}

// decode returns a copy of a record's entry, and checks its seal if it has one.
func decode(key, value []byte) (e raft.Log, ok bool) {
	err := codec.NewDecoderBytes(value, msgpack).Decode(&e)
	return e, err == nil && bytes.Equal(key, number(e.Index)) && !hasBrokenSeal(&e)
}
