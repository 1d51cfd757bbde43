package datadir

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"

	"github.com/fxamacker/cbor/v2"
)

const unsentFile = "unsent.cbor"

// SaveUnsent keeps encoded commands for the next start.
func (d *Dir) SaveUnsent(commands [][]byte) error {
	data, err := cbor.Marshal(commands)
	if err == nil {
		err = d.Files.Replace(unsentFile, data)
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
		err = cbor.Unmarshal(data, &commands)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot read %s; deleting it counts that allowance as lost: %w", filepath.Join(d.Path, unsentFile), err)
	}
	return commands, nil
}

// DropUnsent forgets what SaveUnsent kept. Sending it again would do no harm.
func (d *Dir) DropUnsent() error { return d.Files.Remove(unsentFile) }
