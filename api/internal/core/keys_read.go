package core

import (
	"bytes"
	"cmp"
	"context"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/cluster"
	"github.com/keytoll/keytoll/fsm"
	"github.com/keytoll/keytoll/limiter"
)

// KeyFilter narrows a list of keys. An empty field matches all.
type KeyFilter struct {
	Keyspace string
	Owner    string
	Status   string
	// Text matches part of a name in any case, the start of a prefix, or a whole id.
	Text string
}

func (f *KeyFilter) check() error {
	statuses := []fsm.Status{"", fsm.Active, fsm.Disabled, fsm.Expired, fsm.Revoked}
	if !slices.Contains(statuses, fsm.Status(f.Status)) {
		return Invalidf("status: use active, disabled, expired or revoked")
	}
	return checkText("q", f.Text, 0, maxText)
}

// matcher leaves Owner to the scan. A key that also accepts counts as matching the text.
func (f *KeyFilter) matcher(ctx context.Context, nowMs int64, also func(*fsm.Key) bool) func(*fsm.Key) bool {
	lower, id, reach := strings.ToLower(f.Text), normalID(f.Text), reachOf(ctx)
	all := reach.ReachAll()
	return func(k *fsm.Key) bool {
		return (f.Keyspace == "" || k.Keyspace == f.Keyspace) && (all || reach.Reach(k.Keyspace)) &&
			(f.Status == "" || k.Status(nowMs) == fsm.Status(f.Status)) &&
			(f.Text == "" || containsLower(k.Name, lower) || strings.HasPrefix(k.Prefix, f.Text) || k.ID == id || also != nil && also(k))
	}
}

// syncedKey finds a key once its usage is exact.
func (c *Core) syncedKey(ctx context.Context, id string) (*cluster.View, *fsm.Key, error) {
	view, err := c.node.Sync(ctx)
	if err != nil {
		return nil, nil, err
	}
	k := reached(ctx, view.State.Key(normalID(id)))
	if k == nil {
		return nil, nil, errNoKey()
	}
	return &view, k, nil
}

// Key reads a key and its usage.
func (c *Core) Key(ctx context.Context, id string) (*client.Key, error) {
	view, k, err := c.syncedKey(ctx, id)
	if err != nil {
		return nil, err
	}
	tag(ctx, k)
	return &records(ctx, view, k)[0], nil
}

// KeyUsage reads a key's requests by day, oldest first.
func (c *Core) KeyUsage(ctx context.Context, id string, p Paging) (*client.Page[client.HistoryDay], error) {
	view, k, err := c.syncedKey(ctx, id)
	if err != nil {
		return nil, err
	}
	return historyOf(k.Usage(), view.Now.UnixMs, p), nil
}

func historyOf(u *fsm.Usage, nowMs int64, p Paging) *client.Page[client.HistoryDay] {
	date := func(d fsm.DayCount) string { return Time(limiter.Day.EndMs(d.Day - 1)).Format(time.DateOnly) }
	return pageByName(p, u.History(nowMs), date, func(d fsm.DayCount) client.HistoryDay {
		used, units, refusals := u.Detail(d)
		day := client.HistoryDay{
			UsageDay: client.UsageDay{Date: date(d), Admitted: d.Admitted, Refused: d.Refused},
			Used:     usedOf(used, units), Refusals: map[string]int64{}, WouldRefuse: u.WouldRefuse(d),
		}
		for _, r := range refusals {
			day.Refusals[r.Code] = r.Count
		}
		return day
	})
}

// Keys lists keys in the order that the cluster took them in.
func (c *Core) Keys(ctx context.Context, f KeyFilter, p Paging) (*client.Page[client.Key], error) {
	view, keys, next, err := c.findKeys(ctx, f, p)
	if err != nil {
		return nil, err
	}
	return &client.Page[client.Key]{Data: records(ctx, &view, keys...), NextCursor: next}, nil
}

// findKeys returns one page of keys, with the view in which their usage is exact.
func (c *Core) findKeys(ctx context.Context, f KeyFilter, p Paging) (view cluster.View, keys []*fsm.Key, next *string, err error) {
	from, err := p.number(32)
	if err = cmp.Or(f.check(), err); err == nil {
		view, err = c.node.Sync(ctx)
	}
	if err != nil {
		return view, nil, nil, err
	}
	all := view.State.Scan(uint32(from))
	if f.Owner != "" {
		all = view.State.ScanOwner(f.Owner, uint32(from))
	}
	keys, next = take(p, all, f.matcher(ctx, view.Now.UnixMs, nil), func(k *fsm.Key) string { return strconv.FormatUint(uint64(k.Serial()), 10) })
	return view, keys, next, nil
}

// containsLower reports whether text, in lower case, contains lower. It does not
// allocate for short ASCII, since a search may try it on a million names.
func containsLower(text, lower string) bool {
	var buffer [64]byte
	if len(text) > len(buffer) {
		return strings.Contains(strings.ToLower(text), lower)
	}
	for i := range len(text) {
		switch b := text[i]; {
		case b >= utf8.RuneSelf:
			return strings.Contains(strings.ToLower(text), lower)
		case 'A' <= b && b <= 'Z':
			buffer[i] = b + 'a' - 'A'
		default:
			buffer[i] = b
		}
	}
	return bytes.Contains(buffer[:len(text)], []byte(lower))
}
