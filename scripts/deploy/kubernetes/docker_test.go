package kubernetes

import (
	"archive/tar"
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os/exec"
	"strings"
	"sync"
	"testing"
)

func run(input io.Reader, args ...string) (string, error) {
	var errOut strings.Builder
	command := exec.Command(args[0], args[1:]...)
	command.Stdin, command.Stderr = input, &errOut
	out, err := command.Output()
	if err != nil {
		err = fmt.Errorf("%s: %w\n%s%s", strings.Join(args, " "), err, out, &errOut)
	}
	return strings.TrimSpace(string(out)), err
}

func docker(t *testing.T, args ...string) string {
	t.Helper()
	out, err := run(nil, append([]string{"docker"}, args...)...)
	must(t, err)
	return out
}

func uniqueName() string { return "keytolltest" + strings.ToLower(rand.Text()[:8]) }

func buildImage(t *testing.T) string {
	t.Helper()
	image := uniqueName() + ":test"
	_, err := run(nil, "make", "-C", "../../..", "image", "IMAGE="+image)
	must(t, err)
	t.Cleanup(func() { docker(t, "image", "rm", image) })
	return image
}

// choosingSubnet keeps one test from taking the subnet that another has just freed.
var choosingSubnet sync.Mutex

// newNetwork returns the subnet of a network in which containers can be given
// addresses. Docker allows that only if it did not choose the subnet, so the
// network is made twice.
func newNetwork(t *testing.T, name string) netip.Prefix {
	t.Helper()
	choosingSubnet.Lock()
	defer choosingSubnet.Unlock()
	docker(t, "network", "create", name)
	subnet := docker(t, "network", "inspect", "--format", "{{(index .IPAM.Config 0).Subnet}}", name)
	docker(t, "network", "rm", name)
	docker(t, "network", "create", "--subnet", subnet, name)
	t.Cleanup(func() { docker(t, "network", "rm", name) })
	return netip.MustParsePrefix(subnet)
}

// newVolume makes a volume that looks like a fresh disk under fsGroup: it
// belongs to root and to that group, and is not empty.
func newVolume(t *testing.T, image string, group int64) string {
	t.Helper()
	name := uniqueName()
	var archive bytes.Buffer
	w := tar.NewWriter(&archive)
	folder := func(name string, mode int64) error {
		return w.WriteHeader(&tar.Header{Typeflag: tar.TypeDir, Name: name, Mode: mode, Gid: int(group)})
	}
	must(t, errors.Join(folder("disk", 0o2775), folder("disk/lost+found", 0o2770), w.Close()))

	// Docker writes to a volume only through a container, which need not run.
	docker(t, "create", "--name", name, "--network", "none", "--volume", name+":/mnt/disk", image)
	t.Cleanup(func() { docker(t, "volume", "rm", name) })
	defer docker(t, "rm", "--volumes", name)
	_, err := run(&archive, "docker", "cp", "-", name+":/mnt")
	must(t, err)
	return name
}
