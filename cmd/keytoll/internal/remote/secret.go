package remote

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
)

const maxSecretBytes = 64 << 10

// Secret reads the environment variable name, or the file that name_FILE names,
// without the white space around it. It returns "" if neither is set.
func Secret(name string) (string, error) {
	value, path := strings.TrimSpace(os.Getenv(name)), os.Getenv(name+"_FILE")
	if path == "" {
		return value, nil
	}
	if value != "" {
		return "", fmt.Errorf("both %s and %[1]s_FILE are set: unset one", name)
	}
	f, err := os.Open(path)
	if err == nil {
		defer func() { _ = f.Close() }()
		value, err = readSecret(f)
	}
	if err != nil {
		// The path stays out of the message, in case it is the secret itself.
		if inner, ok := errors.AsType[*os.PathError](err); ok {
			err = inner.Err
		}
		return "", fmt.Errorf("read the file that %s_FILE names: %w", name, err)
	}
	return value, nil
}

func readSecret(r io.Reader) (string, error) {
	b, err := io.ReadAll(io.LimitReader(r, maxSecretBytes+1))
	if err != nil {
		return "", err
	}
	if len(b) > maxSecretBytes {
		return "", fmt.Errorf("it is over %d KiB, too long for a secret", maxSecretBytes>>10)
	}
	secret := strings.TrimSpace(strings.TrimPrefix(string(b), "\uFEFF"))
	if secret == "" {
		return "", errors.New("it is empty")
	}
	return secret, nil
}

// presentedKey returns a key from the command line, where "-" stands for
// standard input, which keeps it out of the shell's history and the process list.
func presentedKey(arg string, s *Streams) (string, error) {
	if arg != "-" {
		return arg, nil
	}
	key, err := readSecret(s.In)
	if err != nil {
		return "", fmt.Errorf("read the key from standard input: %w", err)
	}
	return key, nil
}
