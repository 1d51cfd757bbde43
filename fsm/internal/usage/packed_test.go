package usage

import (
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"

	"github.com/keytoll/keytoll/limiter"
)

// The values are few, so that lists are often alike, or differ in only one field.
func randomUsage(r *rand.Rand) Usage {
	u := Usage{LastUsedMs: r.Int64N(3) << 31, Latest: DayCount{Day: r.Int32N(3), Admitted: r.Int64(), Refused: r.Int64N(2)}}
	for range r.IntN(fewLedgers + 3) {
		l := limiter.Ledger{
			Name: []string{"ab", "ba"}[r.IntN(2)], Window: []limiter.Window{limiter.Day, limiter.Month}[r.IntN(2)],
			Period: r.Int32N(2), Used: r.Int64N(2) + (r.Int64N(3)-1)<<32, Lost: r.Int64N(2), RecalledAtMs: r.Int64N(2),
		}
		for range r.IntN(2) {
			l.Held = append(l.Held, limiter.Holding{Boot: r.Uint64N(2), Amount: r.Int64N(2)})
		}
		u.Ledgers = append(u.Ledgers, l)
	}
	if r.IntN(2) == 0 {
		u.Earlier = pack([]DayCount{{Day: r.Int32N(2), Admitted: 1}})
	}
	if r.IntN(2) == 0 {
		u.Details = &Details{Rare: &Rare{Epoch: r.Uint64N(2)}}
	}
	return u
}

func TestAPackedUsageIsWhatWasStored(t *testing.T) {
	const seed = 1
	r, tx := rand.New(rand.NewPCG(seed, 0)), new(Tx)
	var cells [64]Cell
	var want [len(cells)]Usage
	for range 20_000 {
		i := r.IntN(len(cells))
		want[i] = randomUsage(r)
		given := want[i]
		given.Ledgers = slices.Clone(given.Ledgers)
		tx.store(&cells[i], &given)
		clear(given.Ledgers) // as when its draft is used again
		for _, j := range []int{i, r.IntN(len(cells))} {
			if got := cells[j].View(Published); !reflect.DeepEqual(*got, want[j]) {
				t.Fatalf("seed %d: stored %+v, and read %+v", seed, want[j], *got)
			}
		}
	}
}

// A field that areAlike left out would be taken from another key's ledger.
func TestLedgersThatDifferInAnyFieldAreNotAlike(t *testing.T) {
	for field := range reflect.TypeFor[limiter.Ledger]().Fields() {
		var l limiter.Ledger
		switch v := reflect.ValueOf(&l).Elem().FieldByIndex(field.Index); {
		case !field.IsExported():
			continue
		case v.CanInt():
			v.SetInt(1)
		case v.Kind() == reflect.String:
			v.SetString("a")
		default:
			v.Set(reflect.MakeSlice(v.Type(), 1, 1))
		}
		if areAlike(l, limiter.Ledger{}) {
			t.Errorf("%s is not compared", field.Name)
		}
	}
}

// A field that areOnlyPeriods left out would be taken from another key's details.
func TestDetailsWithAnyOtherFieldAreNotShared(t *testing.T) {
	for _, field := range reflect.VisibleFields(reflect.TypeFor[Details]()) {
		if field.Anonymous {
			continue
		}
		d := Details{Rare: new(Rare)}
		v := reflect.ValueOf(&d).Elem().FieldByIndex(field.Index)
		if v.Kind() == reflect.Struct {
			v = v.Field(0)
		}
		switch v.Kind() {
		case reflect.Slice:
			v.Set(reflect.MakeSlice(v.Type(), 1, 1))
		case reflect.Pointer:
			v.Set(reflect.New(v.Type().Elem()))
		default:
			v.SetUint(1)
		}
		if d.areOnlyPeriods() != (field.Name == "Extended" || field.Name == "CaughtUp") {
			t.Errorf("%s is not looked at", field.Name)
		}
	}
}
