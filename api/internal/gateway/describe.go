package gateway

import (
	"maps"
	"net/http"

	"github.com/danielgtaylor/huma/v2"

	"github.com/keytoll/keytoll/api/client"
	"github.com/keytoll/keytoll/api/internal/spec"
)

var tags = []string{"deciding"}

func describe(doc spec.Document) {
	spec.AllowNull[client.Decision](doc, "key")
	describeQuestion[client.VerifyRequest, client.Decision](doc, verifyPath, "verify", "Decide whether a key may pass")
	describeQuestion[client.LimitRequest, client.LimitResult](doc, limitPath, "limit", "Count against a rate limit that has no key")
	describeQuestion[client.RateLimitRequest, client.RateLimitResponse](doc, rateLimitPath, "rateLimit", "Count against a domain's rules, as Envoy does")
	answers := doc.Paths[rateLimitPath].Post.Responses
	answers["200"].Description = "Within all limits"
	answers["429"] = with(spec.JSON[client.RateLimitResponse](doc, "Over a limit. A problem is about the caller's own operator key."), staleHeaders)
	maps.Copy(answers["429"].Content, answers["default"].Content)
	describeOrder(doc, holdsPath+"{id}/close", "closeHold", "Count a hold at its true amounts", spec.Body[client.Amounts](doc))
	describeOrder(doc, holdsPath+"{id}/cancel", "cancelHold", "Give a hold's amounts back", nil)
	describeOrder(doc, keysPath+"{id}/charge", "chargeKey", "Count work that is done and had no hold", spec.Body[client.Charge](doc))
	doc.AddOperation(&huma.Operation{
		Method: http.MethodPost, Path: holdsPath + "{id}/extend", OperationID: "extendHold", Summary: "Make an open hold last for some time from now", Tags: tags,
		Description: "Needs the scope verify.", Security: spec.OperatorAuth, RequestBody: spec.Body[client.Extension](doc), Parameters: idParameter(),
		Responses: doc.Responses(http.StatusOK, spec.JSON[client.Hold](doc, "The hold as it is now")),
	})

	describeCheck(doc, forwardAuthPath, "forwardAuth", "Check a request for Caddy, Traefik, APISIX or Envoy", map[string]*huma.Response{
		"401": with(doc.Problem(keyRefused), codeHeaders, challengeHeaders),
		"403": with(doc.Problem(keyForbidden), codeHeaders),
		"429": with(doc.Problem("A limit is used up"), codeHeaders, limitHeaders, retryHeaders),
		"503": with(doc.Problem(noDecision), codeHeaders, retryHeaders),
	})
	describeCheck(doc, authRequestPath, "authRequest", "Check a request for nginx, with no body in any answer", map[string]*huma.Response{
		"401": with(&huma.Response{Description: keyRefused}, codeHeaders, challengeHeaders),
		"403": with(&huma.Response{Description: keyForbidden + ", or a limit is used up"}, codeHeaders, limitHeaders, retryHeaders,
			headerSet{"X-Keytoll-Status": sometimes("429 when a limit is used up.")}),
		"503": with(&huma.Response{Description: noDecision}, codeHeaders, retryHeaders),
	})
}

const (
	keyRefused   = "The key is missing, unknown, revoked, expired or disabled"
	keyForbidden = "The gate or the route is unknown, or the key lacks a scope or may not be used from this address"
	noDecision   = "The node cannot decide; ask another"
)

func describeQuestion[Question, Answer any](doc spec.Document, path, id, summary string) {
	doc.AddOperation(&huma.Operation{
		Method: http.MethodPost, Path: path, OperationID: id, Summary: summary, Tags: tags,
		Description: "Needs the scope verify.", Security: spec.OperatorAuth, RequestBody: spec.Body[Question](doc),
		Responses: doc.Responses(http.StatusOK, with(spec.JSON[Answer](doc, "The decision, a refusal too"), staleHeaders)),
	})
}

func describeOrder(doc spec.Document, path, id, summary string, body *huma.RequestBody) {
	doc.AddOperation(&huma.Operation{
		Method: http.MethodPost, Path: path, OperationID: id, Summary: summary, Tags: tags,
		Description: "Needs the scope verify.", Security: spec.OperatorAuth, RequestBody: body,
		Parameters: idParameter(),
		Responses:  doc.Responses(http.StatusOK, spec.JSON[client.Balance](doc, "The key's limits as they are now")),
	})
}

func idParameter() []*huma.Param {
	return []*huma.Param{{Name: "id", In: "path", Required: true, Schema: &huma.Schema{Type: huma.TypeString}}}
}

func describeCheck(doc spec.Document, prefix, id, summary string, responses map[string]*huma.Response) {
	responses["200"] = with(&huma.Response{Description: "The key passed, and was charged; or the route is public, and every X-Key header is -"}, codeHeaders, identityHeaders, limitHeaders)
	doc.AddOperation(&huma.Operation{
		Method: http.MethodGet, Path: prefix + "{gate}", OperationID: id, Summary: summary, Tags: tags,
		Description: "It takes any method, and ignores the body. A gate with routes reads the client's method and path from X-Forwarded-Method and " +
			"X-Forwarded-Uri, for which nginx and Caddy must add the query ?forwarded. Envoy's check has the client's method, and its path after the gate.",
		Security: []map[string][]string{{"key": {}}},
		Parameters: []*huma.Param{{
			Name: "gate", In: "path", Required: true, Description: "A gate, or a keyspace.", Schema: &huma.Schema{Type: huma.TypeString},
		}},
		Responses: responses,
	})
}

type headerSet = map[string]*huma.Param

var (
	staleHeaders = headerSet{"X-Keytoll-Stale": sometimes("true if the node had no lease, and answered under --serve-stale.")}
	codeHeaders  = headerSet{
		"X-Keytoll-Code":  always("The decision's code, or the problem's."),
		"X-Keytoll-Stale": staleHeaders["X-Keytoll-Stale"],
	}
	challengeHeaders = headerSet{"WWW-Authenticate": always("A Bearer challenge.")}
	retryHeaders     = headerSet{"Retry-After": sometimes("Whole seconds to wait. There is none where waiting cannot help.")}
	identityHeaders  = headerSet{
		"X-Key-Id":       always("The key's id."),
		"X-Key-Keyspace": always("The key's keyspace."),
		"X-Key-Owner":    always("The owner, percent-encoded, or - for none."),
		"X-Key-Tier":     always("The tier, or - for none."),
		"X-Key-Scopes":   always("The scopes and those they imply, each percent-encoded, with spaces between; or - for none."),
		"X-Key-Hold":     always("The id of the hold that the backend should close, or - from a gate without holds."),
	}
	limitHeaders = headerSet{
		"RateLimit":             sometimes(`What is left of each limit, such as "daily";r=12;t=8;a=12;w=8.`),
		"RateLimit-Policy":      sometimes(`Each limit, such as "daily";q=100;w=86400.`),
		"X-RateLimit-Limit":     sometimes("The size of the limit that refused, or else of the tightest."),
		"X-RateLimit-Remaining": sometimes("What is left of it."),
		"X-RateLimit-Reset":     sometimes("Seconds until it resets. Credits have none."),
	}
)

func sometimes(description string) *huma.Param {
	return &huma.Param{Description: description, Schema: &huma.Schema{Type: huma.TypeString}}
}

func always(description string) *huma.Param {
	header := sometimes(description)
	header.Required = true
	return header
}

func with(r *huma.Response, sets ...headerSet) *huma.Response {
	r.Headers = headerSet{}
	for _, set := range sets {
		maps.Copy(r.Headers, set)
	}
	return r
}
