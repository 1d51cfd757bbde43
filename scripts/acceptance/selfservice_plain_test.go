package acceptance

import (
	"regexp"
	"strings"

	"github.com/golang-jwt/jwt/v5"

	"github.com/keytoll/keytoll/scripts/internal/testbed"
)

func terminusFromStartToEnd(p *portal) {
	issued := p.created(p.admin, terminusKeys, `{"name": "fleet"}`).object("data")
	secret, id := issued.text("key"), issued.text("id")
	p.wantFields(issued, "id", "name=fleet", "key", "createdAt")
	if !regexp.MustCompile(`^thub_[0-9A-Za-z]{32}$`).MatchString(secret) {
		p.Errorf("issued %s", secret)
	}
	p.wantFields(p.listed(p.admin, terminusKeys)[0], "id="+id, "name=fleet", "createdAt="+issued.text("createdAt"), "lastUsedAt=null")
	p.wantAtGate("terminus", secret, "valid")
	p.wantTime(p.listed(p.admin, terminusKeys)[0], "lastUsedAt")

	p.wantCoded(p.want(422, p.admin, "POST "+terminusKeys, `{}`), "validation_error")
	for _, field := range []string{`"scopes": ["read"]`, `"expiresAt": "2099-01-01T00:00:00Z"`, `"enabled": false`} {
		p.wantCoded(p.want(422, p.admin, "POST "+terminusKeys, `{"name": "n", `+field+`}`), "validation_error")
		p.want(422, testbed.RootToken, "PATCH /v1/keys/"+id, `{`+field+`}`)
	}

	p.wantBody(p.want(204, p.admin, "DELETE "+terminusKeys+"/"+id, ""), "")
	p.wantAtGate("terminus", secret, "revoked")
	p.wantBody(p.want(200, p.admin, "GET "+terminusKeys, ""), `{"data":[]}`)
	again := p.want(404, p.admin, "DELETE "+terminusKeys+"/"+id, "")
	p.wantBody(again, strings.TrimSpace(p.call(p.admin, "DELETE "+terminusKeys+"/missing", "").Body))
}

func keeperFromStartToEnd(p *portal) {
	issued := p.created(p.admin, keeperKeys, `{"name": "tools", "expiresAt": "2099-01-01T00:00:00Z"}`)
	secret, id := issued.text("key"), issued.text("id")
	fields := []string{"id=" + id, "name=tools", "keyPrefix=" + secret[:8], "createdAt", "expiresAt=2099-01-01T00:00:00.000Z"}
	p.wantFields(issued, append(fields, "key")...)
	p.wantFields(p.listed(p.admin, keeperKeys)[0], append(fields, "lastUsedAt=null", "createdByName=Test Admin")...)

	hook := p.created(p.admin, webhookKeys, `{"name": "trigger"}`)
	hookFields := []string{"id=" + hook.text("id"), "name=trigger", "keyPrefix=" + hook.text("key")[:8], "createdAt", "expiresAt=null"}
	p.wantFields(hook, append(hookFields, "key")...)
	p.wantFields(p.listed(p.admin, webhookKeys)[0], append(hookFields, "lastUsedAt=null")...)
	if !strings.HasPrefix(secret, "kh_") || !strings.HasPrefix(hook.text("key"), "wfb_") {
		p.Errorf("issued %s and %s", secret, hook.text("key"))
	}
	p.wantAtGate("keeper", secret, "valid")
	p.wantAtGate("keeper", hook.text("key"), "not_found")
	p.wantAtGate("keeper-webhook", hook.text("key"), "valid")
	p.wantAtGate("keeper-webhook", secret, "not_found")

	// Three bytes each, so the cut falls inside a character.
	colleague := p.token(jwt.MapClaims{"sub": "colleague-" + p.user, "role": nil, "name": strings.Repeat("名", 5000)})
	second := p.created(colleague, keeperKeys, `{"name": "second"}`).text("id")
	keys := p.listed(secret, keeperKeys)
	p.wantIDs(keys, id, second)
	if got := keys[1].text("createdByName"); got != strings.Repeat("名", 85) {
		p.Errorf("a long name was kept as %d bytes", len(got))
	}
	p.wantBody(p.want(200, colleague, "GET "+webhookKeys, ""), "[]")

	p.wantFields(p.object(p.want(422, p.admin, "POST "+keeperKeys, `{"name": "n", "expiresAt": "2001-01-01T00:00:00Z"}`)), "error")
	p.want(422, p.admin, "POST "+webhookKeys, `{}`)
	p.want(403, secret, "DELETE "+keeperKeys+"/"+second, "")
	p.wantBody(p.want(200, secret, "DELETE "+keeperKeys+"/"+id, ""), `{"success":true}`)
	p.want(401, secret, "GET "+keeperKeys, "")
	p.want(404, p.admin, "DELETE "+keeperKeys+"/"+id, "")
	p.wantIDs(p.listed(p.admin, keeperKeys), second)
	if k := p.operatorView(id); k.Status != "revoked" {
		p.Errorf("the record is %s, want it kept as revoked", k.Status)
	}
	p.wantBody(p.want(200, p.admin, "DELETE "+webhookKeys+"/"+hook.text("id"), ""), `{"success":true}`)
	p.wantAtGate("keeper-webhook", hook.text("key"), "revoked")
}
