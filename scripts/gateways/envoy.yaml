# Keytoll in front of an API, for Envoy, over gRPC.
# Change the nodes, the listener, the backend and the gate. Start the nodes with
# --grpc-listen, --trusted-proxies naming this host, and --drain 3s.
# See docs/gateways.md.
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
                          typed_per_filter_config:
                            envoy.filters.http.ext_authz:
                              "@type": type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthzPerRoute
                              check_settings:
                                context_extensions: {gate: default}
                http_filters:
                  - name: envoy.filters.http.ext_authz
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthz
                      transport_api_version: V3
                      failure_mode_allow: false
                      status_on_error: {code: ServiceUnavailable}
                      grpc_service:
                        # A check can wait 5 s for an election. The default is 200 ms.
                        timeout: 7s
                        envoy_grpc:
                          cluster_name: keytoll
                          retry_policy: {retry_on: "connect-failure,refused-stream,reset", num_retries: 2}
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
          grpc_health_check: {}
      typed_extension_protocol_options:
        envoy.extensions.upstreams.http.v3.HttpProtocolOptions:
          "@type": type.googleapis.com/envoy.extensions.upstreams.http.v3.HttpProtocolOptions
          explicit_http_config: {http2_protocol_options: {}}
      load_assignment:
        cluster_name: keytoll
        endpoints:
          - lb_endpoints:
              - endpoint: {address: {socket_address: {address: 127.0.0.1, port_value: 8422}}}
              - endpoint: {address: {socket_address: {address: 127.0.0.1, port_value: 8432}}}
              - endpoint: {address: {socket_address: {address: 127.0.0.1, port_value: 8442}}}

    - name: backend
      type: STRICT_DNS
      connect_timeout: 1s
      load_assignment:
        cluster_name: backend
        endpoints:
          - lb_endpoints:
              - endpoint: {address: {socket_address: {address: 127.0.0.1, port_value: 3000}}}
