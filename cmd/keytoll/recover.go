package main

import (
	"fmt"
	"time"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/cluster"
	"github.com/keytoll/keytoll/cmd/keytoll/internal/remote"
)

type recoverCmd struct {
	DataDir string `env:"KEYTOLL_DATA_DIR" required:"" placeholder:"DIR" help:"The stopped survivor's data folder."`
	Name    string `env:"KEYTOLL_NAME" help:"Go on only if the folder belongs to the node of this name."`
}

func (c *recoverCmd) Run(s *remote.Streams) error {
	r, err := cluster.Recover(c.DataDir, c.Name)
	if err != nil {
		return err
	}
	_, _ = fmt.Fprintln(s.Err, "Warning: changes that this node had not received are undone. A key revoked in one of them works again: revoke it anew.")
	_, err = fmt.Fprintf(s.Out, "%s is now a cluster of one, with %d keys, as of %s.\n"+
		"Start it with its usual flags. Then empty the other nodes' data folders and start them too.\n",
		r.Name, r.Keys, client.Time{Time: time.UnixMilli(r.AsOfMs)})
	return err
}
