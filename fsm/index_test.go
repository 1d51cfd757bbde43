package fsm

import (
	"fmt"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
)

func TestKeysWithOneTagAreToldApart(t *testing.T) {
	var slots slotTable
	var index keyIndex
	for _, tag := range []uint64{0, 1<<64 - 1} {
		for range 20 {
			serial, _ := slots.next()
			slots.fill(serial).key.Store(New().pack(&Key{ID: fmt.Sprint(serial)}))
			index.add(tag, serial)
		}
		for want := range uint32(41) {
			var k Key
			found := index.find(&slots, tag, &k, func(p *packedKey) bool { return p.id() == fmt.Sprint(want) })
			if added := int(want) < slots.count && int(want) >= slots.count-20; added != found || found && k.serial != want {
				t.Errorf("tag %x, key %d: found %v", tag, want, k)
			}
		}
	}
}

func TestAKeyStaysFoundWhileTheIndexGrows(t *testing.T) {
	const count = 3 * slotsPerPage
	s := New()
	var added atomic.Int64
	var reader sync.WaitGroup
	reader.Go(func() {
		for turn := int64(0); added.Load() < count; turn++ {
			if n := added.Load(); n > 0 {
				for _, id := range []string{strconv.FormatInt(n-1, 10), strconv.FormatInt(turn%n, 10)} {
					if hash := HashSecret(id); s.Key(id) == nil || s.KeyByHash(&hash) == nil {
						t.Errorf("key %s of %d is lost", id, n)
						return
					}
				}
			}
		}
	})
	for i := range count {
		s.insert(&Key{ID: strconv.Itoa(i), Hash: HashSecret(strconv.Itoa(i))})
		added.Add(1)
	}
	reader.Wait()
	next := uint32(slotsPerPage - 1)
	for k := range s.Scan(next) {
		if k.Serial() != next {
			t.Fatalf("got key %d for %d", k.Serial(), next)
		}
		next++
	}
	if next != count {
		t.Errorf("the keys end at %d", next)
	}
}
