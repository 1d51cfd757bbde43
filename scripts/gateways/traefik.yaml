# Keytoll in front of an API, for the file provider of Traefik 3.7.13 or later.
# Earlier versions pass on an upgrade to h2c, after which nothing is checked.
# Change the rules, the backend, the gate and the origins. Traefik asks one
# address and never retries, so this one is haproxy.cfg's. Start the nodes with
# --trusted-proxies naming both hosts. See docs/gateways.md.
http:
  routers:
    # Keytoll's self-service routes, which check the caller themselves. Remove
    # this if you do not use them.
    self-service:
      rule: PathRegexp(`^/api/(keys|api-keys|v1/(api-keys|account/api-keys|hub/api-keys|hub/keys))(/|$)`)
      priority: 3000
      service: keytoll

    # A browser sends no key with a CORS preflight, so it is not checked. The
    # backend answers it, and gets no identity and no body.
    preflight:
      rule: Method(`OPTIONS`) && HeaderRegexp(`Origin`, `.`) && HeaderRegexp(`Access-Control-Request-Method`, `.`) && !HeaderRegexp(`Upgrade`, `.`)
      priority: 2000
      middlewares: [bare, no-secret]
      service: backend

    # For a second gate, copy this router and the middleware "keytoll". The
    # longer rule wins.
    api:
      rule: PathPrefix(`/`)
      middlewares: [readable, no-claimed-uri, keytoll, no-secret]
      service: backend

  middlewares:
    keytoll:
      forwardAuth:
        address: http://127.0.0.1:8400/v1/forward-auth/default
        # Traefik then sets X-Forwarded-For and X-Forwarded-Uri itself.
        trustForwardHeader: false
        # A refusal is a few hundred bytes.
        maxResponseBodySize: 16384
        # Every header of the client that matches is dropped, and then Keytoll's
        # are copied. Some backends read any punctuation in a name as a dash.
        # Traefik has no way to add the rate-limit headers to an answer, so the
        # backend gets them.
        authResponseHeadersRegex: &ours "(?i)^(x[^a-z0-9](key|keytoll|ratelimit)[^a-z0-9]|ratelimit($|[^a-z0-9]))"

    # Only forwardAuth can drop headers by a pattern, and refuse any body at all.
    # /healthz reads no key, charges nothing and sends no identity.
    bare:
      forwardAuth:
        address: http://127.0.0.1:8400/healthz
        trustForwardHeader: false
        maxResponseBodySize: 16384
        forwardBody: true
        maxBodySize: 0
        authResponseHeadersRegex: *ours

    # A gate that reads the query must not take it from the client's headers.
    no-claimed-uri:
      headers:
        customRequestHeaders:
          X-Forwarded-Uri: ""
          X-Original-URI: ""

    # The caller's secret. Delete a line to keep that header, and add one for any
    # other header that your gates read.
    no-secret:
      headers:
        customRequestHeaders:
          Authorization: ""
          X-API-Key: ""

    # Pages on these origins may read a refusal. Traefik cannot tell one from the
    # backend's answer, so list only origins that the backend allows, and add the
    # headers that it exposes.
    readable:
      headers:
        accessControlAllowOriginList: ["https://app.example.com"]
        addVaryHeader: true
        accessControlExposeHeaders:
          [X-Keytoll-Code, X-Keytoll-Stale, Retry-After, WWW-Authenticate, RateLimit, RateLimit-Policy, X-RateLimit-Limit, X-RateLimit-Remaining, X-RateLimit-Reset]

  services:
    backend:
      loadBalancer:
        servers:
          - url: http://127.0.0.1:3000
    keytoll:
      loadBalancer:
        servers:
          - url: http://127.0.0.1:8400
