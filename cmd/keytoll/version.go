package main

import (
	"fmt"
	"runtime"
	"runtime/debug"

	"github.com/keytoll/keytoll/cmd/keytoll/internal/remote"
	"github.com/keytoll/keytoll/fsm"
)

// release is set by the Makefile.
var release string

func version() string {
	const mostGossiped = 64
	name := "dev"
	if info, ok := debug.ReadBuildInfo(); release != "" {
		name = release
	} else if ok && info.Main.Version != "" && info.Main.Version != "(devel)" {
		name = info.Main.Version
	}
	return name[:min(len(name), mostGossiped)]
}

type versionCmd struct{}

func (versionCmd) Run(s *remote.Streams) error {
	_, err := fmt.Fprintf(s.Out, "keytoll %s (data format %d, %s, %s/%s)\n", version(), fsm.Format, runtime.Version(), runtime.GOOS, runtime.GOARCH)
	return err
}
