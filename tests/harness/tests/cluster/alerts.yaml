# Unit tests of the chart's alerts, for `promtool test rules`.
rule_files: [../../../../charts/stowage/files/alerts.yaml]
tests:
  - name: a healthy leader and a standby with an old view
    interval: 1m
    input_series:
      - {series: 'stowage_leader{instance="a"}', values: 1x30}
      - {series: 'stowage_leader{instance="b"}', values: 0x30}
      - {series: 'stowage_ready{instance="a"}', values: 1x30}
      - {series: 'stowage_watch_healthy{instance="a", resource="pods"}', values: 1x20 0 1x9}
      - {series: 'stowage_overdue_pods{instance="a", policy="p"}', values: 0x30}
      - {series: 'stowage_overdue_pods{instance="b", policy="p"}', values: 3x30}
      - {series: 'stowage_gangs_below_size{instance="a", policy="p"}', values: 0x22 1x8}
      - {series: 'stowage_avoided_nodes{instance="b", policy="p"}', values: 1x30}
      - {series: 'stowage_policy_ready{instance="a", policy="p"}', values: 1x30}
      - {series: 'stowage_solves_total{policy="p", outcome="ok"}', values: 0+9x30}
      - {series: 'stowage_solves_total{policy="p", outcome="failed"}', values: 0x20 1x10}
      - {series: 'stowage_api_writes_total{kind="pod", outcome="ok"}', values: 0+9x30}
      - {series: 'stowage_request_errors_total{verb="filter"}', values: 4x30}
      - {series: 'stowage_request_duration_seconds_bucket{verb="filter", le="0.01"}', values: 0+9x30}
      - {series: 'stowage_request_duration_seconds_bucket{verb="filter", le="+Inf"}', values: 0+9x30}
    promql_expr_test:
      - {expr: 'ALERTS{alertstate="firing"}', eval_time: 25m, exp_samples: []}

  - name: no leader
    interval: 1m
    input_series:
      - {series: 'stowage_leader{instance="a"}', values: 0x30}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 25m
        exp_samples:
          - {labels: '{alertname="StowageNoLeader"}', value: 1}

  - name: a leader with every other fault
    interval: 1m
    input_series:
      - {series: 'stowage_leader{instance="a"}', values: 1x30}
      - {series: 'stowage_ready{instance="b"}', values: 0x30}
      - {series: 'stowage_watch_healthy{instance="a", resource="pods"}', values: 0x30}
      - {series: 'stowage_overdue_pods{instance="a", policy="p"}', values: 3x30}
      - {series: 'stowage_gangs_below_size{instance="a", policy="p"}', values: 1x30}
      - {series: 'stowage_avoided_nodes{instance="a", policy="p"}', values: 1x30}
      - {series: 'stowage_policy_ready{instance="a", policy="p"}', values: 0x30}
      - {series: 'stowage_solves_total{policy="p", outcome="failed"}', values: 0+1x30}
      - {series: 'stowage_api_writes_total{kind="pod", outcome="failed"}', values: 0+1x30}
      - {series: 'stowage_request_errors_total{verb="filter"}', values: 0+1x30}
      - {series: 'stowage_request_duration_seconds_bucket{verb="filter", le="0.01"}', values: 0x30}
      - {series: 'stowage_request_duration_seconds_bucket{verb="filter", le="1"}', values: 0+9x30}
      - {series: 'stowage_request_duration_seconds_bucket{verb="filter", le="+Inf"}', values: 0+9x30}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 25m
        exp_samples:
          - {labels: '{alertname="StowageNotReady"}', value: 1}
          - {labels: '{alertname="StowageWatchBroken"}', value: 1}
          - {labels: '{alertname="StowagePodsOverdue"}', value: 1}
          - {labels: '{alertname="StowageGangBelowSize"}', value: 1}
          - {labels: '{alertname="StowageNodeAvoided"}', value: 1}
          - {labels: '{alertname="StowagePolicyUnusable"}', value: 1}
          - {labels: '{alertname="StowageSolverFailing"}', value: 1}
          - {labels: '{alertname="StowageWritesFailing"}', value: 1}
          - {labels: '{alertname="StowageRequestsFailing"}', value: 1}
          - {labels: '{alertname="StowageFilterSlow"}', value: 1}

  - name: a pool that serves its teams badly, and one that does not
    interval: 1m
    input_series:
      - {series: 'stowage_leader{instance="a"}', values: 1x400}
      - {series: 'stowage_team_waits_within_guarantee{instance="a", policy="bad", team="t"}', values: 1x400}
      - {series: 'stowage_team_waits_within_guarantee{instance="a", policy="good", team="t"}', values: 0x385 1x15}
      - {series: 'stowage_oldest_wait_seconds{instance="a", policy="bad"}', values: 80000+60x400}
      - {series: 'stowage_oldest_wait_seconds{instance="a", policy="good"}', values: 0+60x400}
      - {series: 'stowage_wait_seconds_bucket{instance="a", policy="bad", le="14400"}', values: 0+1x400}
      - {series: 'stowage_wait_seconds_bucket{instance="a", policy="bad", le="43200"}', values: 0+3x400}
      - {series: 'stowage_wait_seconds_bucket{instance="a", policy="bad", le="+Inf"}', values: 0+3x400}
      - {series: 'stowage_wait_seconds_bucket{instance="a", policy="good", le="14400"}', values: 0+2x400}
      - {series: 'stowage_wait_seconds_bucket{instance="a", policy="good", le="+Inf"}', values: 0+3x400}
      - {series: 'stowage_room{instance="a", policy="bad", resource="x.io/gpu", state="allocatable"}', values: 64x400}
      - {series: 'stowage_room{instance="a", policy="bad", resource="x.io/gpu", state="reserved"}', values: 32x400}
      - {series: 'stowage_room{instance="a", policy="good", resource="x.io/gpu", state="allocatable"}', values: 64x400}
      - {series: 'stowage_room{instance="a", policy="good", resource="x.io/gpu", state="reserved"}', values: 8x400}
      - {series: 'stowage_store_failures_total{kind="usage"}', values: 0+1x400}
    promql_expr_test:
      - expr: count by (alertname, policy) (ALERTS{alertstate="firing"})
        eval_time: 395m
        exp_samples:
          - {labels: '{alertname="StowageTeamBelowGuarantee", policy="bad"}', value: 1}
          - {labels: '{alertname="StowageJobWaitingLong", policy="bad"}', value: 1}
          - {labels: '{alertname="StowageWaitsLong", policy="bad"}', value: 1}
          - {labels: '{alertname="StowageReservedCapacityIdle", policy="bad"}', value: 1}
          - {labels: '{alertname="StowageUsageNotStored"}', value: 1}
