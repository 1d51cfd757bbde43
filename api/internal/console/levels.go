package console

import (
	"fmt"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/api/internal/core"
	"github.com/keytoll/keytoll/fsm"
)

// level is one of the owners whose limits a request must fit.
type level struct {
	Name              fsm.OwnerName
	IsAbove, Disabled bool
	Meters            []meter
}

// levels lists an owner, and then those above it.
func (v *visit) levels(a *core.Account) (all []level, _ error) {
	for i, o := range append([]core.Level{a.Level}, a.Above...) {
		h, err := v.ownerHolder(&o)
		if err != nil {
			return nil, err
		}
		l := level{Name: o.Name(), IsAbove: i > 0, Disabled: !*o.Enabled, Meters: h.meters()}
		for j := range l.Meters {
			m := &l.Meters[j]
			m.Owner, m.Payer = l.Name.Owner, payerText(m.Usage, o.NextPacks)
			// Only an owner that buys packs, or whose quota is all prepaid, is offered one here.
			if o.TakesPacks && isQuota(m.Usage) && (o.AllPacks > 0 || m.Limit == 0) {
				m.Actions = append(m.Actions, v.offer(link{Text: "Add a pack", Path: ownerForm(l.Name, "pack", m.Name)})...)
			}
		}
		markTrials(l.Meters, o.Days, "the owner's")
		all = append(all, l)
	}
	return all, nil
}

func sharedUsage(levels []level) (usage []client.Usage) {
	for _, l := range levels {
		for _, m := range l.Meters {
			usage = append(usage, m.Usage)
		}
	}
	return usage
}

func (l level) disabledText() string {
	if l.IsAbove {
		return fmt.Sprintf("The owner above, %s, is disabled, so all keys below it are refused.", l.Name.Owner)
	}
	return "The owner is disabled, so all of its keys are refused."
}

// ownerBlocks finds what refuses requests of any of an owner's keys, and says at which level.
func (v *visit) ownerBlocks(levels []level) (findings []finding) {
	for _, l := range levels {
		enable, whose := "Enable the owner", "The owner's"
		if l.IsAbove {
			enable, whose = "Enable the owner above", fmt.Sprintf("At the owner above, %s, the", l.Name.Owner)
		}
		if l.Disabled {
			findings = append(findings, finding{gravity: blocked, Text: l.disabledText(), Actions: v.offer(link{Text: enable, Path: ownerForm(l.Name, "enable", "")})})
		}
		findings = append(findings, v.spentLimits(l.Meters, whose)...)
	}
	return findings
}
