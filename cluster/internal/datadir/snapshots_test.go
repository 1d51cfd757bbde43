package datadir

import (
	"bytes"
	"slices"
	"testing"

	"github.com/hashicorp/raft"
)

func TestASnapshotThatIsSyncedOnTheWayComesBackWhole(t *testing.T) {
	t.Parallel()
	r := seeded(t)
	d := mustOpen(t, newSample(t, r, 1).path)
	state := bytes.Repeat(randomBytes(r, 1001), 5*syncEvery/2/1001)

	_, nowhere := raft.NewInmemTransport("")
	sink, err := d.Snapshots.Create(1, 4, 3, raft.Configuration{}, 1, nowhere)
	must(t, err)
	for piece := range slices.Chunk(state, 100_000) {
		_, err := sink.Write(piece)
		must(t, err)
	}
	if left := sink.(*snapshotSink).unsynced; left >= syncEvery {
		t.Errorf("%d bytes wait for the last sync", left)
	}
	must(t, sink.Close())
	if got := contentsOf(t, d).State; !bytes.Equal(got, state) {
		t.Errorf("read %d bytes, which are not the %d that were written", len(got), len(state))
	}
	must(t, d.Close())
}
