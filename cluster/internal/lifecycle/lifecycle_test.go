package lifecycle

import "testing"

// The words are the first release's, and must never be edited here.
func TestAReleasedPeerIsUnderstood(t *testing.T) {
	for reason, want := range map[string]State{
		"": Serving,
		"this node was removed from the cluster; to bring it back, empty its data folder and start it again": Removed,
		"this node is stopping": Stopping,
		"this node's clock is 9s behind the other voters'; set it right": Unknown,
	} {
		if got := FromReason(reason); got != want {
			t.Errorf("%q is state %d, want %d", reason, got, want)
		}
	}
}
