package fsm

import (
	"slices"

	"github.com/keytoll/keytoll/fsm/internal/usage"
	"github.com/keytoll/keytoll/limiter"
)

// resetUsage drops the key's ledgers along with nodes' allowances. The
// new epoch keeps late reports from undoing that.
func (tx *txn) resetUsage(id string) Result {
	k, fault := tx.target(tx.by, id)
	if fault != nil {
		return refuse(fault)
	}
	k.Generation, k.Epoch = tx.nextRevision(), tx.nextRevision()
	tx.edit(k.Subject()).Reset(tx.Format())
	tx.publishKey(k)
	tx.watch(k.Subject())
	return keyResult("key.reset-usage", k, []string{"usage"})
}

func (tx *txn) resetOwner(name OwnerName) Result {
	o, fault := tx.existingOwner(name)
	if fault != nil {
		return refuse(fault)
	}
	tx.edit(o.subject()).ResetOwner(tx.nextRevision(), tx.Format())
	tx.watch(o.subject())
	return ownerReset(name, []string{"usage"})
}

func ownerReset(name OwnerName, fields []string) Result {
	event := ownerEvent("owner.reset-usage", name)
	event.Fields = fields
	return Result{Event: event}
}

// resetOnly resets some limits of a key or an owner.
func (tx *txn) resetOnly(whose recordName, names []string) Result {
	var who payer
	var fault *Fault
	if whose.keyID != "" {
		who.key, fault = tx.target(tx.by, whose.keyID)
	} else {
		who.owner, fault = tx.existingOwner(whose.owner)
	}
	if fault != nil {
		return refuse(fault)
	}
	var ledgers, fields []string
	rules := tx.rulesOf(nil, who.subject())
	for _, name := range names {
		i := slices.IndexFunc(rules, func(r limiter.Rule) bool { return r.Name == name })
		if i < 0 {
			return refuse(Faultf(FaultInvalid, "limits: neither it nor its tier has a limit called %.64q", name))
		}
		ledgers, fields = append(ledgers, rules[i].LedgerName()), append(fields, "usage."+name)
	}
	for _, ledger := range ledgers {
		tx.edit(who.subject()).ResetOnly(ledger, tx.nextRevision(), tx.Format())
	}
	if tx.watch(who.subject()); who.key != nil {
		return keyResult("key.reset-usage", who.key, fields)
	}
	return ownerReset(whose.owner, fields)
}

// epoch is the revision at which one of a subject's ledgers was last reset.
func (tx *txn) epoch(subject limiter.Subject, ledger string) uint64 {
	u := tx.cell(subject).View(usage.Drafted)
	if subject.IsKey() {
		_, key := tx.records.slots.At(subject.Serial())
		return max(key.lifecycle.epoch, u.ResetAt(ledger))
	}
	return max(u.Rarely().Epoch, u.ResetAt(ledger))
}
