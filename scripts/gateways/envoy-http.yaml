# Keytoll in front of an API, for Envoy 1.36 or later, over HTTP. Prefer envoy.yaml.
# Change the nodes, the listener, the backend and the gate. Start the nodes with
# --trusted-proxies naming this host, and --drain 3s. See docs/gateways.md.
overload_manager:
  resource_monitors:
    - name: envoy.resource_monitors.global_downstream_max_connections
      typed_config:
        "@type": type.googleapis.com/envoy.extensions.resource_monitors.downstream_connections.v3.DownstreamConnectionsConfig
        max_active_downstream_connections: 10000

static_resources:
  listeners:
    - name: api
      address: {socket_address: {address: 0.0.0.0, port_value: 8080}}
      per_connection_buffer_limit_bytes: 32768
      filter_chains:
        - filters:
            - name: envoy.filters.network.http_connection_manager
              typed_config:
                "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
                stat_prefix: api
                # The client's own X-Forwarded-For must not count for allowedIps.
                use_remote_address: true
                # The route and the backend must read a path in the same way. If your
                # paths hold %2F and all routes have one gate, use KEEP_UNCHANGED.
                normalize_path: true
                merge_slashes: true
                path_with_escaped_slashes_action: REJECT_REQUEST
                # Some backends read X_Key_Owner as X-Key-Owner.
                common_http_protocol_options: {headers_with_underscores_action: DROP_HEADER}
                http2_protocol_options: {max_concurrent_streams: 100, initial_stream_window_size: 65536, initial_connection_window_size: 1048576}
                request_headers_timeout: 10s
                # Room for the longest owner and 128 of the longest scopes.
                max_request_headers_kb: 96
                # With no filters of its own, a WebSocket is checked like any request.
                upgrade_configs: [{upgrade_type: websocket}]

                # A page on any origin may read why it was refused.
                local_reply_config:
                  mappers:
                    - filter:
                        status_code_filter: {comparison: {op: GE, value: {default_value: 400, runtime_key: keytoll.readable_status}}}
                      headers_to_add:
                        - header: {key: access-control-allow-origin, value: "*"}
                          append_action: OVERWRITE_IF_EXISTS_OR_ADD

                route_config:
                  virtual_hosts:
                    - name: api
                      domains: ["*"]
                      routes:
                        # Keytoll's self-service routes, which check the caller themselves.
                        # Remove this if you do not use them.
                        - name: self-service
                          match:
                            safe_regex: {regex: "/api/(keys|api-keys|v1/(api-keys|account/api-keys|hub/api-keys|hub/keys))(/.*)?"}
                          # A write can wait out a dead node's lease.
                          route: {cluster: keytoll, timeout: 120s}
                          typed_per_filter_config:
                            envoy.filters.http.ext_authz:
                              "@type": type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthzPerRoute
                              disabled: true

                        # A browser sends no key with a CORS preflight, so Keytoll is not
                        # asked. The backend answers it, and gets no identity and no body.
                        - name: preflight
                          match:
                            prefix: /
                            headers:
                              - {name: ":method", string_match: {exact: OPTIONS}}
                              - {name: origin, string_match: {safe_regex: {regex: ".+"}}}
                              - {name: access-control-request-method, string_match: {safe_regex: {regex: ".+"}}}
                              - {name: upgrade, present_match: false}
                          route: {cluster: backend}
                          request_headers_to_remove: [authorization, x-api-key]
                          typed_per_filter_config:
                            envoy.filters.http.ext_authz:
                              "@type": type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthzPerRoute
                              disabled: true
                            # In HTTP/2 no header need tell that a body follows.
                            envoy.filters.http.lua:
                              "@type": type.googleapis.com/envoy.extensions.filters.http.lua.v3.LuaPerRoute
                              source_code:
                                inline_string: |
                                  function envoy_on_request(request)
                                    local body = request:body()
                                    if body and body:length() > 0 then
                                      request:respond({[":status"] = "413"}, "")
                                    end
                                  end

                        - name: api
                          match: {prefix: /}
                          route: {cluster: backend}
                          # The caller's secret. Delete a name to keep that header, and add
                          # any other header that your gates read.
                          request_headers_to_remove: [authorization, x-api-key]

                http_filters:
                  # This comes first, so that it holds on every route, checked or not.
                  - name: envoy.filters.http.header_mutation
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.header_mutation.v3.HeaderMutation
                      mutations:
                        request_mutations:
                          - remove_on_match: {key_matcher: {prefix: x-key-}}
                          # Some backends read any punctuation in a name as a dash.
                          - remove_on_match: {key_matcher: {safe_regex: {regex: ".*[^a-z0-9:-].*"}}}
                          # A gate that reads the query must not take it from the client's headers.
                          - remove: x-forwarded-uri
                          - remove: x-original-uri
                          - append:
                              header: {key: x-forwarded-for, value: "%DOWNSTREAM_REMOTE_ADDRESS_WITHOUT_PORT%"}
                              append_action: OVERWRITE_IF_EXISTS_OR_ADD
                        response_mutations:
                          - append:
                              header:
                                key: access-control-expose-headers
                                value: X-Keytoll-Code, X-Keytoll-Stale, Retry-After, WWW-Authenticate, RateLimit, RateLimit-Policy, X-RateLimit-Limit, X-RateLimit-Remaining, X-RateLimit-Reset
                  # It runs only on a route that gives it code.
                  - name: envoy.filters.http.lua
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.lua.v3.Lua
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
                        authorization_request:
                          # For a gate that reads the query.
                          headers_to_add: [{key: x-forwarded-uri, value: "%REQ(:path)%"}]
                        authorization_response:
                          allowed_upstream_headers:
                            patterns: [{prefix: x-key-}]
                          allowed_client_headers_on_success:
                            patterns: [{prefix: ratelimit}, {prefix: x-ratelimit-}, {prefix: x-keytoll-}]
                        # A 503 from a node is a gateway-error, and charged nothing.
                        retry_policy:
                          retry_on: "connect-failure,reset,gateway-error"
                          num_retries: 2
                          # Envoy also takes max_interval as the time limit of each try.
                          retry_back_off: {base_interval: 0.025s, max_interval: 7s}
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
      per_connection_buffer_limit_bytes: 32768
      load_assignment:
        cluster_name: backend
        endpoints:
          - lb_endpoints:
              - endpoint: {address: {socket_address: {address: 127.0.0.1, port_value: 3000}}}
