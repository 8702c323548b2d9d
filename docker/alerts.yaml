# Prometheus rules for a deployment. They assume that the scrape jobs' names begin with "kedge".
groups:
  - name: kedge
    rules:
      - alert: KedgeRoleDown
        expr: up{job=~"kedge.*"} == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} does not answer"
          remedy: Read its log, and run `kedge doctor`.

      - alert: KedgeNoBridge
        expr: absent(kedge_bridge_consumer_lag)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: No bridge runs, so workflows hear of events late and most of these alerts are blind
          remedy: Start `kedge bridge`.

      - alert: KedgeStepInDoubt
        expr: max(kedge_steps_in_doubt) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} steps wait for an operator"
          remedy: "`kedge doctor` lists them, and `kedge resolve` settles each."

      - alert: KedgeExecutionLost
        expr: max(kedge_executions_lost) > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "Temporal has lost {{ $value }} open executions"
          remedy: Run `kedge recover`.

      - alert: KedgeConsumerStuck
        expr: |
          max by (consumer) (kedge_bridge_consumer_lag) > 0
          unless sum by (consumer) (rate(kedge_bridge_events_total[5m])) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The bridge's consumer {{ $labels.consumer }} has events, and handles none"
          remedy: A bridge's /readyz names the cause.

      - alert: KedgeConsumerBehind
        expr: max by (consumer) (kedge_bridge_consumer_lag) > 10000
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The bridge's consumer {{ $labels.consumer }} is {{ $value }} events behind"
          remedy: Add a bridge, or look at what that consumer writes to.

      - alert: KedgeEventParked
        # The series first appears with the value 1, which increase() alone would miss.
        expr: |
          increase(kedge_bridge_events_total{outcome="parked"}[1h]) > 0
          or (kedge_bridge_events_total{outcome="parked"} > 0 unless kedge_bridge_events_total{outcome="parked"} offset 1h)
        labels: {severity: warning}
        annotations:
          summary: "The bridge's consumer {{ $labels.consumer }} could not handle an event"
          remedy: "`nats stream view KEDGE_PARKED` shows it with the cause."

      - alert: KedgeResultWritesFailing
        expr: sum(rate(kedge_result_writes_total{outcome="error"}[5m])) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Results cannot be written to their bucket, and are read from JetStream meanwhile
          remedy: Run `kedge doctor`.

      - alert: KedgeResultDamaged
        expr: sum(increase(kedge_result_fallbacks_total{reason="damaged"}[1h])) > 0
        labels: {severity: warning}
        annotations:
          summary: An object in the bucket does not hold the result that it should
          remedy: Run `kedge result repair`.

      - alert: KedgeRolloutFailed
        expr: max by (channel) (kedge_rollout_state{state="failed"}) == 1
        labels: {severity: critical}
        annotations:
          summary: "The rollout on channel {{ $labels.channel }} failed"
          remedy: "`kedge fleet status` shows the hosts and the cause."

      - alert: KedgeRolloutPaused
        expr: max by (channel) (kedge_rollout_state{state="paused"}) == 1
        for: 4h
        labels: {severity: warning}
        annotations:
          summary: "The rollout on channel {{ $labels.channel }} is still paused"
          remedy: Resume or abort it with `kedge rollout`.

      - alert: KedgeServeReloadRejected
        expr: kedge_serve_reload_rejected == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} serves an old revision, and would not start again"
          remedy: Its /healthz has the reason.

      - alert: KedgeServeErrors
        expr: sum(rate(kedge_serve_requests_total{status=~"5.."}[5m])) / sum(rate(kedge_serve_requests_total[5m])) > 0.05
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: More than 5% of queries fail on the server's side
          remedy: Read the log of `kedge serve`, and check the graphs' database.
