package limiter

// Ref names a ledger, and the generation of its limit that a grant was made under.
type Ref struct {
	_          struct{} `cbor:",toarray"`
	Subject    Subject
	Name       string
	Window     Window
	Period     int32
	Generation uint64
}

// Settlement is what one node tells the ledgers in one log entry.
type Settlement struct {
	Reports []Report    `cbor:"1,keyasint,omitempty"`
	Tallies []Tally     `cbor:"2,keyasint,omitempty"`
	Charges []Admission `cbor:"3,keyasint,omitempty"` // named before the API had charges, which are Orders
	Counts  []Count     `cbor:"4,keyasint,omitempty"`
	Orders  []Order     `cbor:"5,keyasint,omitempty"`
}

// Lines counts the lines of every kind.
func (s *Settlement) Lines() int {
	return len(s.Reports) + len(s.Tallies) + len(s.Counts) + len(s.Charges) + len(s.Orders)
}

// Report accounts for part of an allowance, and asks for more.
type Report struct {
	_        struct{} `cbor:",toarray"`
	Ref      Ref
	Spent    int64
	Returned int64
	// Unheld corrects the usage without touching an allowance: positive for an
	// overdraft, negative for an order that admitted nobody.
	Unheld int64
	Want   int64
}

// Tally counts a key's requests on one day, for its history.
type Tally struct {
	_          struct{} `cbor:",toarray"`
	Key        Subject
	Day        int32
	Admitted   int64
	Refused    int64
	LastUsedMs int64
}

// Admission asks the ledgers to take one request's cost from all of a key's
// quotas, or from none.
type Admission struct {
	_    struct{} `cbor:",toarray"`
	Key  Subject
	Cost int64
}

// Receipt is the ledgers' answer to a Settlement.
type Receipt struct {
	Verdicts []Verdict `cbor:"1,keyasint,omitempty"` // one for each admission
	Grants   []Share   `cbor:"2,keyasint,omitempty"`
	Answers  []Answer  `cbor:"3,keyasint,omitempty"` // one for each order
	// Again asks for another Settlement at once, since the state has more work to do in steps.
	Again bool `cbor:"4,keyasint,omitempty"`
}

// Verdict answers an Admission. If it was admitted, Remaining lists what is left
// of each quota that paid, or has WouldHaveRefused.
type Verdict struct {
	_         struct{} `cbor:",toarray"`
	Admitted  bool
	Remaining []Share
}

// Share is an amount of one ledger.
type Share struct {
	_      struct{} `cbor:",toarray"`
	Ref    Ref
	Amount int64
}

// Overlay copies what the verdict knows into the rules. A request that waited
// across midnight is told of the day that paid for it.
func (v *Verdict) Overlay(rules []Rule) {
	for _, left := range v.Remaining {
		for i := range rules {
			r, paid := &rules[i], left.Ref
			if r.Subject != paid.Subject || r.LedgerName() != paid.Name || r.Window != paid.Window {
				continue
			}
			amount := max(left.Amount, 0)
			switch r.WouldRefuse = left.Amount == WouldHaveRefused; {
			case r.Period != paid.Period:
				endMs := r.Window.EndMs(paid.Period)
				if rounded := endMs - r.StartMs; 0 <= rounded && rounded < minuteMs {
					endMs = r.StartMs
				}
				r.Period, r.Remaining, r.StartMs, r.ResetAtMs = paid.Period, min(amount, r.Size), r.StartMs+endMs-r.ResetAtMs, endMs
			case r.Generation == paid.Generation:
				r.Remaining = amount
			}
		}
	}
}
