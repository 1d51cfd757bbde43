package keyfile

import (
	"cmp"
	"errors"
	"strings"
	"time"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/api/whole"
)

// ending is a cell by which another system says that a key is dead, or when it will be.
// It only ever takes away: "active" revives nothing that another cell ends.
type ending struct {
	column     column
	name, text string
}

// endingNames spells each word as a flag and as a time: blocked, is_blocked, blocked_at.
func endingNames() map[string]column {
	byName := map[string]column{}
	spell := func(c column, words string, forms ...string) {
		for word := range strings.FieldsSeq(words) {
			for _, form := range forms {
				byName[strings.Replace(form, "*", word, 1)] = c
			}
		}
	}
	flagOrTime := []string{"*", "is*", "*at", "*on", "*atm", "*atms", "*date", "*time"}
	spell(colRevoked, "revoked deleted softdeleted removed destroyed discarded invalidated canceled cancelled", flagOrTime...)
	spell(colDisabled, "disabled inactive deactivated blocked banned suspended locked paused frozen archived", flagOrTime...)
	spell(colActive, "active valid enabled", "*", "is*")
	spell(colExpired, "expired", flagOrTime...)
	spell(colValidUntil, "expires expire expiry expiration", "*", "*at", "*on", "*atms", "*date", "*time")
	spell(colValidUntil, "validto validtill notafter", "*")
	spell(colTTL, "ttlseconds timetolive", "*")
	return byName
}

func (e *entry) applyEnding(k *client.PortableKey, end ending, opts *Options) error {
	switch end.column {
	case colActive:
		active, err := parseBool(end.text)
		if err == nil && !*active {
			k.Enabled = new(false)
		}
		return err
	case colValidUntil:
		at, err := parseTime(end.text, opts)
		expireBy(k, at)
		return err
	case colTTL:
		return e.applyTTL(k, end.text, opts)
	}
	at, err := parseFlagOrTime(end.text, opts)
	switch {
	case at == nil:
	case end.column == colRevoked:
		k.RevokedAt = cmp.Or(k.RevokedAt, at)
	case end.column == colDisabled:
		k.Enabled = new(false)
	default:
		expireBy(k, at)
	}
	return err
}

// parseFlagOrTime gives the time of the import for true, and nil for false.
func parseFlagOrTime(text string, opts *Options) (*client.Time, error) {
	if flag, err := parseBool(text); err == nil {
		if *flag {
			return client.At(opts.Now), nil
		}
		return nil, nil
	}
	at, err := parseTime(text, opts)
	if errors.Is(err, errTime) {
		err = errors.New("write true, false or a time")
	}
	return at, err
}

func expireBy(k *client.PortableKey, at *client.Time) {
	if at != nil && (k.ExpiresAt == nil || at.Before(k.ExpiresAt.Time)) {
		k.ExpiresAt = at
	}
}

// applyTTL reads the seconds that a key has left. Kong's database and DynamoDB
// keep a time under the same name.
func (e *entry) applyTTL(k *client.PortableKey, text string, opts *Options) error {
	const smallestUnixTime = 1_000_000_000
	seconds, err := whole.Parse(text)
	switch {
	case opts.ZeroIsNever && isZeroTime(text):
		return nil
	case err != nil || seconds >= smallestUnixTime:
		at, err := parseTime(text, opts)
		if errors.Is(err, errTime) {
			err = errors.New("write a whole number of seconds, or a time")
		}
		expireBy(k, at)
		return err
	case seconds <= 0:
		e.doubts[spentTTL] = true
		expireBy(k, client.At(opts.Now))
		return nil
	}
	from := opts.TTLFrom
	if !opts.TTLFromCreation {
		e.doubts[countedTTL] = true
	} else if k.CreatedAt != nil {
		from = k.CreatedAt.Time
	} else {
		return errors.New("it is to count from createdAt, which the row lacks")
	}
	expireBy(k, client.At(from.Add(time.Duration(seconds)*time.Second)))
	return nil
}

func applyStatus(k *client.PortableKey, status string, opts *Options) error {
	switch status = strings.ToLower(status); {
	case status == "active" || status == "enabled":
	case status == "expired":
		if k.ExpiresAt = cmp.Or(k.ExpiresAt, client.At(opts.Now)); k.ExpiresAt.After(opts.Now) {
			return errors.New("it is expired, but expiresAt is still to come: correct one of them")
		}
	case columnsByName[status] == colDisabled:
		k.Enabled = new(false)
	case columnsByName[status] == colRevoked:
		k.RevokedAt = cmp.Or(k.RevokedAt, client.At(opts.Now))
	default:
		return errors.New("write active, disabled, expired or revoked")
	}
	return nil
}
