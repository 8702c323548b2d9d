rule_files: [../../../docker/alerts.yaml]
tests:
  - name: only the consumer that handles nothing is stuck
    interval: 1m
    input_series:
      - {series: 'kedge_bridge_consumer_lag{consumer="busy"}', values: 5+0x20}
      - {series: 'kedge_bridge_events_total{consumer="busy",outcome="handled"}', values: 0+100x20}
      - {series: 'kedge_bridge_consumer_lag{consumer="idle"}', values: 0+0x20}
      - {series: 'kedge_bridge_consumer_lag{consumer="stuck"}', values: 5+0x20}
    promql_expr_test:
      - expr: ALERTS{alertstate="firing"}
        eval_time: 15m
        exp_samples:
          - {labels: 'ALERTS{alertname="KedgeConsumerStuck",alertstate="firing",consumer="stuck",severity="critical"}', value: 1}

  - name: the first parked event alerts for an hour
    interval: 1m
    input_series:
      - {series: 'kedge_bridge_consumer_lag{consumer="wakes"}', values: 0+0x90}
      - {series: 'kedge_bridge_events_total{consumer="wakes",outcome="parked"}', values: _x10 1+0x80}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS)
        eval_time: 12m
        exp_samples: [{labels: '{alertname="KedgeEventParked"}', value: 1}]
      - expr: ALERTS
        eval_time: 80m
        exp_samples: []
