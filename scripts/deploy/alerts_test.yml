# For `promtool test rules`: the alerts whose arithmetic is easy to get wrong.
rule_files: [alerts.yml]

tests:
  - name: quorum is at risk only when no voter is to spare
    interval: 1m
    input_series:
      - {series: 'keytoll_raft_leader{job="keytoll"}', values: 1x39}
      - {series: 'keytoll_raft_voters{job="keytoll"}', values: 3x19 5x19}
      - {series: 'keytoll_raft_voters_up{job="keytoll"}', values: 3x9 2x9 4x9 3x9}
    alert_rule_test:
      - {alertname: KeytollQuorumAtRisk, eval_time: 9m}
      - alertname: KeytollQuorumAtRisk
        eval_time: 19m
        exp_alerts: &at_risk
          - exp_labels: {job: keytoll, severity: warning}
            exp_annotations: {summary: Losing one more voter would stop the cluster.}
      - {alertname: KeytollQuorumAtRisk, eval_time: 29m}
      - {alertname: KeytollQuorumAtRisk, eval_time: 39m, exp_alerts: *at_risk}

  - name: a restart is no loss, and a crash is
    interval: 1m
    input_series:
      - {series: 'keytoll_allowance_lost_total{job="keytoll", instance="n1"}', values: 40x19 0 40x8 70x9}
      - {series: 'keytoll_allowance_lost_total{job="keytoll", instance="n2"}', values: 40x29 70x9}
    alert_rule_test:
      - {alertname: KeytollAllowanceLost, eval_time: 25m}
      - alertname: KeytollAllowanceLost
        eval_time: 35m
        exp_alerts:
          - exp_labels: {job: keytoll, severity: info}
            exp_annotations: {summary: "A node went down holding allowance, so some quotas will run out early."}

  - name: refusals are decisions
    interval: 1m
    input_series:
      - {series: 'keytoll_decisions_total{job="keytoll", code="revoked"}', values: 0+900x20}
      - {series: 'keytoll_decisions_total{job="keytoll", code="unavailable"}', values: 0x10 100+100x9}
    alert_rule_test:
      - {alertname: KeytollRequestsUndecided, eval_time: 10m}
      - alertname: KeytollRequestsUndecided
        eval_time: 20m
        exp_alerts:
          - exp_labels: {job: keytoll, severity: critical}
            exp_annotations: {summary: 10% of requests get no decision.}

  - name: a hiccup is no slow disk
    interval: 1m
    input_series:
      - {series: 'keytoll_raft_sync_seconds{job="keytoll", instance="n1"}', values: 0.002x4 1.5 0.002x4 0.24x9}
      - {series: 'keytoll_too_slow{job="keytoll", instance="n1"}', values: 0x20}
    alert_rule_test:
      - {alertname: KeytollDiskSlow, eval_time: 10m}
      - alertname: KeytollDiskSlow
        eval_time: 19m
        exp_alerts:
          - exp_labels: {job: keytoll, instance: n1, severity: warning}
            exp_annotations: {summary: n1 is slow to write its log.}

  - name: a receiver may be away for a few minutes
    interval: 1m
    input_series:
      - {series: 'keytoll_webhook_oldest_seconds{job="keytoll", instance="n1"}', values: 0+60x5 0+60x14}
    alert_rule_test:
      - {alertname: KeytollWebhookBehind, eval_time: 10m}
      - alertname: KeytollWebhookBehind
        eval_time: 19m
        exp_alerts:
          - exp_labels: {job: keytoll, severity: warning}
            exp_annotations: {summary: The webhook's receiver has not accepted an event for ten minutes; keytoll status says why.}
