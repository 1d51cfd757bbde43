# Keytoll in front of an API, for the file provider of Traefik 2 or 3.
# Change the rule, the backend and the gate. Traefik asks one address and never
# retries, so this one is haproxy.cfg's. Start the nodes with --trusted-proxies
# naming both hosts. See docs/gateways.md.
http:
  routers:
    api:
      rule: PathPrefix(`/`)
      middlewares: [keytoll]
      service: backend

  middlewares:
    keytoll:
      forwardAuth:
        address: http://127.0.0.1:8400/v1/forward-auth/default
        # The client's own X-Forwarded-For must not count for allowedIps.
        trustForwardHeader: false
        # These replace the client's own on the way to the backend. Traefik has no
        # way to add the rate-limit headers to an answer, so the backend gets them.
        authResponseHeaders:
          - X-Key-Id
          - X-Key-Keyspace
          - X-Key-Owner
          - X-Key-Tier
          - X-Key-Scopes
          - X-Keytoll-Stale
          - RateLimit
          - RateLimit-Policy
          - X-RateLimit-Limit
          - X-RateLimit-Remaining
          - X-RateLimit-Reset

  services:
    backend:
      loadBalancer:
        servers:
          - url: http://127.0.0.1:3000
