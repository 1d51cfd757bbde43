package limiter

import "testing"

func TestARefusalCarriesItsReason(t *testing.T) {
	const silent, answering = 1, 2
	for name, c := range map[string]struct {
		cost int64
		want Reason
	}{
		"free, or held by a node that answers": {30, NotRefused},
		"held by a silent node":                {31, Withheld},
		"all that is left":                     {100, Withheld},
		"more than is left":                    {101, Spent},
		"the whole limit":                      {1000, Spent},
		"more than the limit":                  {1001, NeverFits},
	} {
		rules := []Rule{{Limit: Limit{Size: 1000, Window: Day}, Remaining: 100, Held: []Holding{{Boot: silent, Amount: 70}, {Boot: answering, Amount: 20}}}}
		refused := MarkWithheld(rules, c.cost, func(boot uint64) bool { return boot == silent })
		if r := rules[0]; r.Reason != c.want || refused != (c.want != NotRefused) || r.Exceeded != refused || r.Remaining != 30 {
			t.Errorf("%s: refused is %v, with %+v", name, refused, r)
		}
	}
}
