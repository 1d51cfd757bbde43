package keyfile

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/keytoll/keytoll/api/client"
)

// key reads an entry. The cluster judges the rest: tiers, scopes, addresses, sizes.
func (e *entry) key(opts *Options) (client.PortableKey, error) {
	r := &e.record
	k := client.PortableKey{
		ID: r[colID], Keyspace: cmp.Or(r[colKeyspace], opts.Keyspace), Prefix: cmp.Or(r[colStart], r[colPrefix]), Name: r[colName],
		Owner: r[colOwner], CreatedBy: r[colCreatedBy], CreatedByName: r[colCreatedByName],
	}
	for c, text := range r {
		if len(text) > MaxFieldBytes && column(c) != colFormerHashes {
			return k, fmt.Errorf("%s is longer than %d KiB", column(c), MaxFieldBytes>>10)
		}
	}
	if err := e.readSecret(&k); err != nil {
		return k, err
	}
	// The status and the endings come after the fields that they overrule.
	for c, text := range r {
		if text == "" {
			continue
		}
		if err := e.readField(&k, column(c), text, opts); err != nil {
			return k, fmt.Errorf("%s: %w", column(c), err)
		}
	}
	e.doubts[noCredits] = !hasCredits(&k)
	for _, end := range e.endings {
		if err := e.applyEnding(&k, end, opts); err != nil {
			return k, fmt.Errorf("%.40s: %w", end.name, err)
		}
	}
	return k, nil
}

func (e *entry) readField(k *client.PortableKey, c column, text string, opts *Options) (err error) {
	switch c {
	case colTier:
		if k.Tier = new(text); strings.EqualFold(text, noTier) {
			k.Tier = new("")
		}
	case colLimits:
		k.Limits, err = ParseLimits(text)
	case colScopes:
		k.Scopes, err = parseList(text)
	case colAllowedIPs:
		k.AllowedIPs, err = parseList(text)
	case colMetadata:
		k.Metadata, err = parseMetadata(text)
	case colEnabled:
		k.Enabled, err = parseBool(text)
	case colCreatedAt:
		k.CreatedAt, err = parseTime(text, opts)
	case colExpiresAt:
		k.ExpiresAt, err = parseTime(text, opts)
	case colRevokedAt:
		k.RevokedAt, err = parseTime(text, opts)
	case colLastUsedAt:
		k.LastUsedAt, err = parseTime(text, opts)
	case colFormerHashes:
		k.FormerHashes, err = parseFormerHashes(text)
	case colUsage:
		err = e.readUsage(k, text, opts)
	case colCredits:
		err = e.addCredits(k, text)
	case colStatus:
		err = applyStatus(k, text, opts)
	}
	return err
}

func parseBool(text string) (*bool, error) {
	switch strings.ToLower(text) {
	case "true", "t", "yes", "y", "on", "1", "1.0", "wahr", "vrai", "verdadero":
		return new(true), nil
	case "false", "f", "no", "n", "off", "0", "0.0", "falsch", "faux", "falso":
		return new(false), nil
	}
	return nil, errors.New("write true or false")
}

// htmlEscapes undoes what JSON encoders do to <, > and &, which makes each six
// bytes and so can push exported metadata past the cluster's limit.
var htmlEscapes = strings.NewReplacer(`\\`, `\\`, `\u003c`, "<", `\u003e`, ">", `\u0026`, "&")

func parseMetadata(text string) (json.RawMessage, error) {
	if text == "null" {
		return nil, nil
	}
	var compact bytes.Buffer
	if !strings.HasPrefix(text, "{") || json.Compact(&compact, []byte(text)) != nil {
		return nil, errors.New(`write a JSON object, such as {"plan":"pro"}`)
	}
	if strings.Contains(text, `\u00`) {
		return json.RawMessage(htmlEscapes.Replace(compact.String())), nil
	}
	return compact.Bytes(), nil
}

func parseFormerHashes(text string) ([]client.FormerSecret, error) {
	var former []client.FormerSecret
	if decodeStrictly(text, &former) != nil {
		return nil, errors.New("write a JSON array of {hash, until}, with until as an RFC 3339 time")
	}
	for i := range former {
		var err error
		if former[i].Hash, err = parseHash(trim(former[i].Hash)); err != nil {
			return nil, err
		}
	}
	if len(former) == 0 {
		return nil, nil
	}
	return former, nil
}

// recordOf is the reverse of entry.key.
func recordOf(k *client.PortableKey) (record, error) {
	r := record{
		colID: k.ID, colHash: k.Hash, colKeyspace: k.Keyspace, colPrefix: k.Prefix, colName: k.Name, colOwner: k.Owner,
		colLimits: FormatLimits(k.Limits), colScopes: formatList(k.Scopes), colAllowedIPs: formatList(k.AllowedIPs),
		colCreatedAt: timeText(k.CreatedAt), colCreatedBy: k.CreatedBy, colCreatedByName: k.CreatedByName,
		colExpiresAt: timeText(k.ExpiresAt), colRevokedAt: timeText(k.RevokedAt), colLastUsedAt: timeText(k.LastUsedAt),
	}
	if k.Tier != nil {
		r[colTier] = cmp.Or(*k.Tier, noTier)
	}
	if k.Enabled != nil {
		r[colEnabled] = strconv.FormatBool(*k.Enabled)
	}
	if len(k.FormerHashes) > 0 {
		r[colFormerHashes] = jsonText(k.FormerHashes)
	}
	if len(k.Usage) > 0 {
		r[colUsage] = jsonText(k.Usage)
	}
	if len(k.Metadata) > 0 {
		metadata, err := parseMetadata(trim(string(k.Metadata)))
		if err != nil {
			return r, fmt.Errorf("key %s: its metadata is not a JSON object", k.ID)
		}
		r[colMetadata] = string(metadata)
	}
	return r, nil
}

func timeText(t *client.Time) string {
	if t == nil {
		return ""
	}
	return t.String()
}
