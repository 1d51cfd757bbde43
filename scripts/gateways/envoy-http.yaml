# Keytoll in front of an API, for Envoy, over HTTP. Prefer envoy.yaml.
# Change the nodes, the listener, the backend and the gate. Start the nodes with
# --trusted-proxies naming this host, and --drain 3s. See docs/gateways.md.
static_resources:
  listeners:
    - name: api
      address: {socket_address: {address: 0.0.0.0, port_value: 8080}}
      filter_chains:
        - filters:
            - name: envoy.filters.network.http_connection_manager
              typed_config:
                "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
                stat_prefix: api
                # The client's own X-Forwarded-For must not count for allowedIps.
                use_remote_address: true
                # Some backends read X_Key_Owner as X-Key-Owner.
                common_http_protocol_options: {headers_with_underscores_action: DROP_HEADER}
                route_config:
                  virtual_hosts:
                    - name: api
                      domains: ["*"]
                      routes:
                        - match: {prefix: /}
                          route: {cluster: backend}
                http_filters:
                  - name: envoy.filters.http.ext_authz
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthz
                      transport_api_version: V3
                      failure_mode_allow: false
                      status_on_error: {code: ServiceUnavailable}
                      # Authorization is always sent. List the gate's other headers.
                      allowed_headers:
                        patterns: [{exact: x-api-key}, {exact: x-forwarded-for}]
                      http_service:
                        # A check can wait 5 s for an election.
                        server_uri: {uri: "http://keytoll", cluster: keytoll, timeout: 7s}
                        # Envoy appends the client's path. The last slash keeps it out of the gate's name.
                        path_prefix: /v1/forward-auth/default/
                        authorization_response:
                          allowed_upstream_headers:
                            patterns: [{prefix: x-key-}]
                          allowed_client_headers_on_success:
                            patterns: [{prefix: ratelimit}, {prefix: x-ratelimit-}, {prefix: x-keytoll-}]
                  - name: envoy.filters.http.router
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router

  clusters:
    - name: keytoll
      type: STRICT_DNS
      connect_timeout: 1s
      # Never ask a node that is known not to be ready, however few are left.
      common_lb_config: {healthy_panic_threshold: {value: 0}}
      health_checks:
        - interval: 1s
          no_traffic_interval: 1s
          timeout: 1s
          healthy_threshold: 1
          unhealthy_threshold: 1
          http_health_check: {path: /readyz}
      load_assignment:
        cluster_name: keytoll
        endpoints:
          - lb_endpoints:
              - endpoint: {address: {socket_address: {address: 127.0.0.1, port_value: 8420}}}
              - endpoint: {address: {socket_address: {address: 127.0.0.1, port_value: 8430}}}
              - endpoint: {address: {socket_address: {address: 127.0.0.1, port_value: 8440}}}

    - name: backend
      type: STRICT_DNS
      connect_timeout: 1s
      load_assignment:
        cluster_name: backend
        endpoints:
          - lb_endpoints:
              - endpoint: {address: {socket_address: {address: 127.0.0.1, port_value: 3000}}}
