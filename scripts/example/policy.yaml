# A policy file. See docs/commands.md.
#
#   keytoll diff --prune policy.yaml     # on a pull request: exits 2 if it would change something
#   keytoll apply --prune policy.yaml    # after the merge

units:
  tokens: {}

tiers:
  free:
    limits:
      - {name: monthly, limit: 1000, window: month, alertAt: [80, 100]}
      - name: burst
        limit: 10
        window: 1m
        enforce: false # on trial: delete this line to enforce it
  pro:
    limits:
      - {name: monthly, limit: 5000000, window: month, unit: tokens}

keyspaces:
  shop:
    prefix: shop_
    defaultOwnerTier: free
    cycle: {timezone: Europe/Paris}
    scopes:
      write: [read]

gates:
  api:
    keyspaces: [shop]
    routes:
      - {path: /health, public: true}
      - {methods: [GET], path: "/items/{id}", scopes: [read]}
      - {methods: [POST], path: /chat, scopes: [write], units: {tokens: 500}}

domains:
  edge:
    descriptors:
      - key: remote_address
        rate_limit: {unit: minute, requests_per_unit: 600}
