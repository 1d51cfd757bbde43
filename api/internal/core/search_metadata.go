package core

import (
	"encoding/json"
	"iter"
	"strings"
	"sync/atomic"

	"github.com/keytoll/keytoll/fsm"
)

// findInMetadata returns the first value that contains lower, in any case, or "" if there is none. Field
// names do not count, or "company" would find everyone. A search may try a million of these, so
// it relies on their being compact and valid JSON, and decodes only a string that has an escape.
func findInMetadata(stored, lower string) string {
	for at := 0; at < len(stored); at++ {
		start := at
		switch b := stored[at]; {
		case b == '"':
			for at++; at < len(stored) && stored[at] != '"'; at++ {
				if stored[at] == '\\' {
					at++
				}
			}
			if at+1 >= len(stored) || stored[at+1] == ':' {
				continue
			}
			if text := unquoted(stored[start : at+1]); containsLower(text, lower) {
				return text
			}
		case b == '-' || '0' <= b && b <= '9': // such as a customer's number
			at += max(strings.IndexAny(stored[at:], ",]}")-1, 0)
			if number := stored[start : at+1]; strings.Contains(number, lower) {
				return number
			}
		}
	}
	return ""
}

func unquoted(quoted string) string {
	if !strings.Contains(quoted, `\`) {
		return quoted[1 : len(quoted)-1]
	}
	var text string
	_ = json.Unmarshal([]byte(quoted), &text) // what cannot be read matches nothing
	return text
}

func ownerMetadata(o *fsm.OwnerRecord) string { return value(value(o.Settings).Plan).Metadata }

// ownerSet has a place for each owner's serial number, which the parts of a scan may set at the same time. Nil is empty.
type ownerSet []atomic.Bool

func (s ownerSet) has(serial uint32) bool { return int(serial) < len(s) && s[serial].Load() }

func (s ownerSet) hasOwnerOf(k *fsm.Key) bool {
	serial, owned := k.OwnerSerial()
	return owned && s.has(serial)
}

// collectOwners leaves out those that the cluster meets meanwhile.
func collectOwners[T any](state *fsm.State, scans []iter.Seq[*T], pick func(*T) (serial uint32, ok bool)) ownerSet {
	set := make(ownerSet, state.OwnerCount())
	visitParts(scans, func(scan iter.Seq[*T]) (none struct{}) {
		for item := range scan {
			if serial, ok := pick(item); ok && int(serial) < len(set) {
				set[serial].Store(true)
			}
		}
		return none
	})
	return set
}

// ownersByMetadata finds those whose own metadata has a text. So it is read once, however many keys they have.
func ownersByMetadata(state *fsm.State, lower string) ownerSet {
	if lower == "" {
		return nil
	}
	return collectOwners(state, state.ScanOwnerParts(parts(), 0), func(o *fsm.OwnerRecord) (uint32, bool) {
		return o.Serial(), findInMetadata(ownerMetadata(o), lower) != ""
	})
}

// ownersByKeyMetadata finds those with a key whose metadata has a text, among the keys that some rights may read.
func ownersByKeyMetadata(state *fsm.State, lower string, rights fsm.Rights) ownerSet {
	if lower == "" || len(rights) == 0 {
		return nil
	}
	return collectOwners(state, state.ScanParts(parts(), 0), func(k *fsm.Key) (uint32, bool) {
		serial, owned := k.OwnerSerial()
		return serial, owned && findInMetadata(k.Metadata, lower) != "" && rights.Reach(k.Keyspace)
	})
}

// findInKeys is findInMetadata for all of an owner's keys.
func findInKeys(state *fsm.State, name fsm.OwnerName, lower string) string {
	for k := range state.ScanOwner(name.Owner, 0) {
		if found := findInMetadata(k.Metadata, lower); found != "" && k.Keyspace == name.Keyspace {
			return found
		}
	}
	return ""
}
