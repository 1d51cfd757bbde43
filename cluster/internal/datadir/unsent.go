package datadir

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"

	"github.com/fxamacker/cbor/v2"

	"github.com/keytoll/keytoll/cluster/internal/datadir/seal"
)

const unsentFile = "unsent.cbor"

// The file's checksum is the number of a CBOR tag on the list. The first release
// reads past a tag, and would refuse anything more in the list or after it.
const (
	longTag      = 0xdb
	longTagBytes = 9
)

func checksumTag(list []byte) []byte {
	return binary.BigEndian.AppendUint64([]byte{longTag}, seal.Sum(list))
}

// SaveUnsent keeps encoded commands for the next start.
func (d *Dir) SaveUnsent(commands [][]byte) error {
	data, err := cbor.Marshal(commands)
	if err == nil {
		err = d.Files.Replace(unsentFile, append(checksumTag(data), data...))
	}
	if err != nil {
		return fmt.Errorf("cannot save the last usage: %w", err)
	}
	return nil
}

// Unsent returns what SaveUnsent kept, if anything.
func (d *Dir) Unsent() (commands [][]byte, err error) {
	data, err := d.Files.Read(unsentFile)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	if err == nil {
		commands, err = decodeUnsent(data, d.sealed)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot read %s; deleting it counts that allowance as lost: %w", filepath.Join(d.Path, unsentFile), err)
	}
	return commands, nil
}

func decodeUnsent(data []byte, sealed bool) ([][]byte, error) {
	tag, list := data[:min(longTagBytes, len(data))], data[min(longTagBytes, len(data)):]
	if !sealed && !bytes.HasPrefix(data, []byte{longTag}) {
		list = data
	} else if !bytes.Equal(tag, checksumTag(list)) {
		return nil, fmt.Errorf("it is %w", ErrDamaged)
	}
	var commands [][]byte
	if cbor.Unmarshal(list, &commands) != nil {
		return nil, fmt.Errorf("it is %w", ErrDamaged)
	}
	return append([][]byte{}, commands...), nil // nil is for no file
}

// DropUnsent forgets what SaveUnsent kept. Sending it again would do no harm.
func (d *Dir) DropUnsent() error { return d.Files.Remove(unsentFile) }
