# Prometheus rules for one cluster, scraped as the job "keytoll".
# docs/operations.md says what to do about each alert.
groups:
  - name: keytoll
    rules:
      - alert: KeytollNoLeader
        expr: max by (job) (keytoll_raft_leader) == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: No node leads, so nothing can be decided or changed.

      - alert: KeytollRequestsUndecided
        expr: |
          sum by (job) (rate(keytoll_decisions_total{code="unavailable"}[5m]))
            / sum by (job) (rate(keytoll_decisions_total[5m])) > 0.01
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value | humanizePercentage }} of requests get no decision."

      - alert: KeytollServingStale
        expr: increase(keytoll_stale_decisions_total[5m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has answered without a lease, and may have missed revocations."

      - alert: KeytollNodeDown
        expr: up{job="keytoll"} == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} does not answer."

      - alert: KeytollNoLease
        expr: keytoll_lease_left_seconds == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is running, but holds no lease."

      - alert: KeytollQuorumAtRisk
        expr: keytoll_raft_leader == 1 and keytoll_raft_voters > 1 and (keytoll_raft_voters_up - 1) * 2 <= keytoll_raft_voters
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Losing one more voter would stop the cluster.

      - alert: KeytollClockWrong
        expr: keytoll_clock_ok == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} disagrees with the voters about the time."

      - alert: KeytollStatesDiffer
        expr: max by (job) (keytoll_states_differ) == 1 or keytoll_diverged == 1
        labels: {severity: critical}
        annotations:
          summary: The members' copies of the data differ.

      - alert: KeytollDiskSlow
        expr: keytoll_too_slow == 1 or keytoll_raft_sync_seconds > 0.1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is slow to write its log."

      - alert: KeytollNodeLagging
        expr: keytoll_raft_lag_entries > 1000
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is far behind the others."

      - alert: KeytollUpgradePending
        expr: max by (job) (keytoll_max_format) > max by (job) (keytoll_format)
        for: 24h
        labels: {severity: info}
        annotations:
          summary: Some member keeps the cluster at an older format.

      - alert: KeytollLeaderFlapping
        expr: max by (job) (increase(keytoll_raft_leader_changes_total[15m])) > 6
        labels: {severity: warning}
        annotations:
          summary: The leader keeps changing.

      - alert: KeytollSlowDecisions
        expr: histogram_quantile(0.99, sum by (job, instance, le) (rate(keytoll_decision_duration_seconds_bucket[5m]))) > 0.1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "More than 1% of decisions on {{ $labels.instance }} take over 100 ms."

      - alert: KeytollSnapshotsFailing
        expr: increase(keytoll_raft_snapshot_failures_total[10m]) > 2
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot write snapshots, so its log keeps growing."

      - alert: KeytollPanics
        expr: increase(keytoll_panics_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "A request panicked on {{ $labels.instance }}."

      # The count is the cluster's, and a starting node replays it from 0, which increase() would take for a loss.
      - alert: KeytollAllowanceLost
        expr: max by (job) (keytoll_allowance_lost_total) > max by (job) (keytoll_allowance_lost_total offset 15m)
        labels: {severity: info}
        annotations:
          summary: A node went down holding allowance, so some quotas will run out early.

      - alert: KeytollWebhookBehind
        expr: max by (job) (keytoll_webhook_oldest_seconds) > 600
        labels: {severity: warning}
        annotations:
          summary: The webhook's receiver has not accepted an event for ten minutes; keytoll status says why.

      - alert: KeytollWebhookGaveUp
        expr: max by (job) (keytoll_webhook_given_up_total) > max by (job) (keytoll_webhook_given_up_total offset 1h)
        labels: {severity: warning}
        annotations:
          summary: Some events were never accepted by the webhook's receiver; read them from /v1/events.

      - alert: KeytollHoldsNearlyFull
        expr: max by (job) (keytoll_remembered) > 4e6
        labels: {severity: warning}
        annotations:
          summary: Holds and request ids have taken 80% of their room.
