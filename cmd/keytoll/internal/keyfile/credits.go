package keyfile

import (
	"errors"
	"slices"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/api/whole"
)

const creditsName = "credits"

// addCredits gives a key what it had left elsewhere, as a limit that never resets.
func (e *entry) addCredits(k *client.PortableKey, text string) error {
	left, err := whole.Parse(text)
	switch {
	case errors.Is(err, whole.ErrSyntax):
		return errors.New("give a whole number in digits, such as 1500 or -35, with no unit and no comma or point between thousands")
	case err != nil:
		return err
	case hasCredits(k):
		return errors.New("limits has one of that name too: give only one of them")
	}
	// A system that charges afterwards lets a balance fall below 0.
	e.doubts[givenCredits], e.doubts[overdrawn] = true, left < 0
	k.Limits = append(k.Limits, client.Limit{Name: creditsName, Limit: max(left, 0), Window: "total"})
	return nil
}

func hasCredits(k *client.PortableKey) bool {
	return slices.ContainsFunc(k.Limits, func(l client.Limit) bool { return l.Name == creditsName })
}
