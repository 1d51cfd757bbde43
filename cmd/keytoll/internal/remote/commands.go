// Package remote holds the commands that talk to a running cluster.
//
// A flag's environment variable carries its command's name, as in
// KEYTOLL_KEYS_CREATE_NAME, so that a node's own settings never reach a client
// command run beside it. Only KEYTOLL_URL and KEYTOLL_JSON are shared.
package remote

import (
	"io"
	"strconv"
)

// Commands is embedded in the program's kong grammar. Its Run methods need a
// context.Context and a *Streams to be bound.
type Commands struct {
	Keys       keysCmd       `cmd:"" help:"Manage API keys."`
	Verify     verifyCmd     `cmd:"" help:"Check a key and charge its limits. Exits 0 if it passes, 1 if it is refused, 2 with no decision."`
	Limit      limitCmd      `cmd:"" help:"Count against a limit that belongs to no key. Exits as verify does."`
	Tiers      tiersCmd      `cmd:"" help:"Manage tiers: named lists of limits."`
	Keyspaces  keyspacesCmd  `cmd:"" help:"Manage keyspaces: families of keys."`
	Owners     ownersCmd     `cmd:"" help:"Manage owners: their tiers, and what all of their keys share."`
	Packs      packsCmd      `cmd:"" help:"Manage packs: extra amounts on an owner's quotas."`
	Gates      gatesCmd      `cmd:"" help:"Manage gates: the policies that gateways ask about."`
	Units      unitsCmd      `cmd:"" help:"Manage units: things to count beside requests, such as tokens."`
	Domains    domainsCmd    `cmd:"" help:"Manage domains: the rules of Envoy's rate limit service."`
	Dump       dumpCmd       `cmd:"" help:"Print the units, tiers, keyspaces, gates and domains as a policy file."`
	Diff       diffCmd       `cmd:"" help:"Show what apply would change. Exits 0 for nothing, 2 for a difference, 1 for an error."`
	Apply      applyCmd      `cmd:"" help:"Make the records that a policy file names exactly so, all or none."`
	Holds      holdsCmd      `cmd:"" help:"Close or cancel a hold that verify took."`
	Statements statementsCmd `cmd:"" help:"Show what each owner used in each month of its cycle, newest first."`
	Audit      auditCmd      `cmd:"" help:"Show who changed what, newest first."`
	Events     eventsCmd     `cmd:"" help:"Show thresholds that were crossed and changes, oldest first."`
	Status     statusCmd     `cmd:"" help:"Show the cluster's members."`
	Members    membersCmd    `cmd:"" help:"Manage the cluster's members."`
	ReturnLost returnLostCmd `cmd:"" help:"Give all keys and owners back the allowance that they lost when a machine died."`
	Backup     backupCmd     `cmd:"" help:"Save the cluster's state to a file."`
	Restore    restoreCmd    `cmd:"" help:"Replace the cluster's state with a backup."`
}

// Streams are a command's standard input, output and error. Results go to Out,
// and progress and warnings to Err.
type Streams struct {
	In       io.Reader
	Out, Err io.Writer
}

// Exit is returned to end the program with this code and no further message.
type Exit int

func (e Exit) Error() string { return "exit status " + strconv.Itoa(int(e)) }
