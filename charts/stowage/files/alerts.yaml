groups:
  - name: stowage
    rules:
      - alert: StowageNoLeader
        expr: absent(stowage_leader == 1)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No Stowage replica leads. Check its pods and its lease.
      - alert: StowageNotReady
        expr: stowage_ready == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: A replica has not finished its first sync. Its log names the resource.
      - alert: StowageWatchBroken
        expr: stowage_watch_healthy == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The watch on {{ $labels.resource }} is failing, so verdicts rest on an old view.
      - alert: StowagePodsOverdue
        expr: stowage_overdue_pods > 0 and on (instance) stowage_leader == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Pods of policy {{ $labels.policy }} fit but wait past their deadline.
      - alert: StowageTeamBelowGuarantee
        expr: stowage_team_waits_within_guarantee > 0 and on (instance) stowage_leader == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Team {{ $labels.team }} waits within its guarantee. `stowage explain` says why nothing is taken back.
      - alert: StowageJobWaitingLong
        expr: stowage_oldest_wait_seconds > 24 * 3600 and on (instance) stowage_leader == 1
        for: 15m
        labels: {severity: info}
        annotations:
          summary: A job of policy {{ $labels.policy }} has waited over a day for its turn. `stowage queue -A` lists it.
      - alert: StowageWaitsLong
        expr: histogram_quantile(0.5, sum by (policy, le) (rate(stowage_wait_seconds_bucket[6h]) and on (instance) stowage_leader == 1)) > 4 * 3600
        for: 1h
        labels: {severity: info}
        annotations:
          summary: Half of the pods that policy {{ $labels.policy }} started in six hours had waited over four.
      - alert: StowageReservedCapacityIdle
        expr: stowage_room{state="reserved", resource=~".+/.+"} / ignoring (state) stowage_room{state="allocatable"} > 0.25 and on (instance) stowage_leader == 1
        for: 6h
        labels: {severity: info}
        annotations:
          summary: Over a quarter of {{ $labels.resource }} has idled on reserved nodes of policy {{ $labels.policy }} for six hours.
      - alert: StowageUsageNotStored
        expr: sum by (kind) (rate(stowage_store_failures_total[15m])) > 0
        for: 20m
        labels: {severity: warning}
        annotations:
          summary: Stowage cannot store its {{ $labels.kind }}, so `stowage usage` or `stowage queue` falls behind. Its log gives the cause.
      - alert: StowageGangBelowSize
        expr: stowage_gangs_below_size > 0 and on (instance) stowage_leader == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: A gang of policy {{ $labels.policy }} runs without all its members. A GangBelowSize event names it.
      - alert: StowageNodeAvoided
        expr: stowage_avoided_nodes > 0 and on (instance) stowage_leader == 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: Policy {{ $labels.policy }} sends no pods to a node on which they fail. A NodeAvoided event names it.
      - alert: StowagePolicyUnusable
        expr: max by (policy) (stowage_policy_ready) == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Policy {{ $labels.policy }} cannot be used. Its Ready condition gives the cause.
      - alert: StowageSolverFailing
        expr: sum by (policy) (rate(stowage_solves_total{outcome="failed"}[5m])) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Plans for policy {{ $labels.policy }} keep failing, so it packs by an old plan or best fit.
      - alert: StowageWritesFailing
        expr: sum by (kind) (rate(stowage_api_writes_total{outcome="failed"}[5m])) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Writes of kind {{ $labels.kind }} keep failing, so held pods may wake late.
      - alert: StowageRequestsFailing
        expr: sum by (verb) (rate(stowage_request_errors_total[5m])) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Stowage keeps answering {{ $labels.verb }} with an error.
      - alert: StowageFilterSlow
        expr: histogram_quantile(0.99, sum by (le) (rate(stowage_request_duration_seconds_bucket{verb="filter"}[5m]))) > 0.1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Filter takes over 100 ms at p99, which delays every pod. Check for CPU throttling.
