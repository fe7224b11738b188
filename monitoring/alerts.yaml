# Without the Prometheus Operator, this makes an ordinary rule file:
#   sed '1,/^spec:/d' monitoring/alerts.yaml > rules.yaml
#
# critical: patients are going unserved or have been wronged, or the service cannot see them.
# warning: for working hours.
#
# Gauges are taken by `max`, since two workers' samples overlap when a pool moves. `increase` misses
# what a counter had at its first scrape, so each use of it also looks for a series that is new.
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: allocator
spec:
  groups:
    - name: allocator-service
      rules:
        - alert: AllocatorDown
          expr: |
            (
              max by (namespace) (last_over_time(allocator_policy_version[1d]))
              unless max by (namespace) (allocator_policy_version)
            )
            or absent_over_time(allocator_policy_version[1d])
          for: 2m
          labels: {severity: critical}
          annotations:
            summary: No worker is up.
            runbook: docs/runbook.md#allocatordown

        - alert: AllocatorWorkerDown
          expr: max by (namespace, instance) (up{job="allocator"}) == 0
          for: 10m
          labels: {severity: warning}
          annotations:
            summary: The worker at {{ $labels.instance }} does not answer.
            runbook: docs/runbook.md#allocatorworkerdown

        - alert: AllocatorUpgradeUnfinished
          expr: max by (namespace) (allocator_standing_by) == 1
          for: 1h
          labels: {severity: warning}
          annotations:
            summary: New workers have stood by for an hour.
            runbook: docs/runbook.md#allocatorupgradeunfinished

    - name: allocator-input
      rules:
        - record: source:allocator_last_event:timestamp
          expr: max by (namespace, source) (allocator_last_event_timestamp_seconds)

        # Only for a source that is heard from often: a file that was sent once is no feed.
        - alert: AllocatorFeedSilent
          expr: |
            time() - source:allocator_last_event:timestamp > 3600
            and changes(source:allocator_last_event:timestamp[7d]) >= 100
          labels: {severity: critical}
          annotations:
            summary: Nothing has come from {{ $labels.source }} for an hour.
            runbook: docs/runbook.md#allocatorfeedsilent

        - record: reason:allocator_ignored:increase30m
          expr: sum by (namespace, reason) (increase(allocator_ignored_total[30m]))

        # Most of a feed is rightly ignored, so this compares with the busiest half hour of a day.
        - alert: AllocatorMoreIgnored
          expr: |
            reason:allocator_ignored:increase30m
              > 20 + 2 * max_over_time(reason:allocator_ignored:increase30m[1d] offset 1h)
            and reason:allocator_ignored:increase30m offset 2h
          labels: {severity: warning}
          annotations:
            summary: Far more messages than usual are ignored as {{ $labels.reason }}.
            runbook: docs/runbook.md#allocatormoreignored

        - alert: AllocatorListenerDown
          expr: max by (namespace) (up{job="allocator-listener"}) == 0
          for: 2m
          labels: {severity: critical}
          annotations:
            summary: No listener is up.
            runbook: docs/runbook.md#allocatorlistenerdown

        - alert: AllocatorListenerRefusing
          expr: |
            sum by (namespace, outcome) (
              increase(allocator_mllp_messages_total{outcome!="accepted"}[1h]) > 0
              or max_over_time(allocator_mllp_messages_total{outcome!="accepted"}[1h]) > 0
              unless last_over_time(allocator_mllp_messages_total[1d] offset 1h)
            )
          labels: {severity: warning}
          annotations:
            summary: The listener refused messages as {{ $labels.outcome }}.
            runbook: docs/runbook.md#allocatorlistenerrefusing

        - alert: AllocatorInputLost
          expr: |
            sum by (namespace) (
              increase(allocator_input_lost_total[1h]) > 0
              or max_over_time(allocator_input_lost_total[1h]) > 0
              unless last_over_time(allocator_input_lost_total[1d] offset 1h)
            )
          labels: {severity: critical}
          annotations:
            summary: Kafka deleted events before they were read.
            runbook: docs/runbook.md#allocatorinputlost

        - alert: AllocatorDeadLetters
          expr: |
            sum by (namespace, reason) (
              increase(allocator_dead_letters_total[1h]) > 0
              or max_over_time(allocator_dead_letters_total[1h]) > 0
              unless last_over_time(allocator_dead_letters_total[1d] offset 1h)
            )
          labels: {severity: warning}
          annotations:
            summary: Messages were refused as {{ $labels.reason }}.
            runbook: docs/runbook.md#allocatordeadletters

    - name: allocator-rounds
      rules:
        - alert: AllocatorPoolHasNoOwner
          expr: |
            max by (namespace, pool) (allocator_round_interval_seconds)
            unless on (namespace, pool) allocator_last_tick_timestamp_seconds
            unless on (namespace, pool) max_over_time(allocator_pool_halted[2m]) == 1
          for: 3m
          labels: {severity: critical}
          annotations:
            summary: No worker is running {{ $labels.pool }}.
            runbook: docs/runbook.md#allocatorpoolhasnoowner

        # Over a range, because the gauge drops each time that the owner tries the pool again.
        - alert: AllocatorPoolHalted
          expr: max by (namespace, pool) (max_over_time(allocator_pool_halted[2m])) == 1
          for: 3m
          labels: {severity: critical}
          annotations:
            summary: "{{ $labels.pool }} is halted and needs an operator."
            runbook: docs/runbook.md#allocatorpoolhalted

        - alert: AllocatorPoolPaused
          expr: max by (namespace, pool) (allocator_paused_seconds) > 3600
          labels: {severity: critical}
          annotations:
            summary: "{{ $labels.pool }} has been paused for over an hour."
            runbook: docs/runbook.md#allocatorpoolpaused

        # Unless another alert gives the cause.
        - alert: AllocatorPoolNotTicking
          expr: |
            time() - max by (namespace, pool) (allocator_last_tick_timestamp_seconds)
              > max by (namespace, pool) (allocator_round_interval_seconds) + 300
            unless on (namespace, pool) allocator_backlog_wait_seconds > 300
            unless on (namespace, pool) allocator_outbox_pending > 0
            unless on (namespace, pool) max_over_time(allocator_pool_halted[2m]) == 1
          for: 1m
          labels: {severity: critical}
          annotations:
            summary: A round of {{ $labels.pool }} is over five minutes late.
            runbook: docs/runbook.md#allocatorpoolnotticking

        - alert: AllocatorRoundsHeldUp
          expr: max by (namespace, pool) (allocator_backlog_wait_seconds) > 300
          labels: {severity: critical}
          annotations:
            summary: "{{ $labels.pool }} has waited over five minutes for the backlog."
            runbook: docs/runbook.md#allocatorroundsheldup

        - alert: AllocatorStaleRounds
          expr: |
            sum by (namespace, pool) (
              increase(allocator_stale_rounds_total[1h]) > 0
              or max_over_time(allocator_stale_rounds_total[1h]) > 0
              unless last_over_time(allocator_stale_rounds_total[1d] offset 1h)
            )
          labels: {severity: warning}
          annotations:
            summary: Rounds of {{ $labels.pool }} went ahead without the backlog.
            runbook: docs/runbook.md#allocatorstalerounds

        # A busy pool may have something pending at every scrape, but it ticks only when it has none.
        - alert: AllocatorOutboxStuck
          expr: |
            max by (namespace, pool) (
              allocator_outbox_pending > 0
              and changes(allocator_last_tick_timestamp_seconds[2m]) == 0
            )
          for: 2m
          labels: {severity: critical}
          annotations:
            summary: Decisions of {{ $labels.pool }} are not reaching Kafka.
            runbook: docs/runbook.md#allocatoroutboxstuck

        - alert: AllocatorRoundRefused
          expr: |
            sum by (namespace, pool) (
              increase(allocator_certification_failures_total[1h]) > 0
              or max_over_time(allocator_certification_failures_total[1h]) > 0
              unless last_over_time(allocator_certification_failures_total[1d] offset 1h)
            )
          labels: {severity: critical}
          annotations:
            summary: A round of {{ $labels.pool }} failed certification.
            runbook: docs/runbook.md#allocatorroundrefused

    - name: allocator-patients
      rules:
        - alert: AllocatorImprovementViolated
          expr: |
            sum by (namespace, pool) (
              increase(allocator_improvement_violations_total[1h]) > 0
              or max_over_time(allocator_improvement_violations_total[1h]) > 0
              unless last_over_time(allocator_improvement_violations_total[1d] offset 1h)
            )
          labels: {severity: critical}
          annotations:
            summary: A round of {{ $labels.pool }} did not respect an improvement.
            runbook: docs/runbook.md#allocatorimprovementviolated

        # Units are rightly idle between rounds, and `for` cannot differ by pool. So this keeps the
        # time since which a unit has been free for a waiting patient, with no round held.
        - record: pool:allocator_idle_since:timestamp
          expr: |
            (
              pool:allocator_idle_since:timestamp
              or max by (namespace, pool) (allocator_units_free) * 0 + time()
            )
            and on (namespace, pool) (allocator_units_free > 0 and allocator_patients_eligible > 0)
            unless on (namespace, pool) allocator_paused_seconds > 0
            unless on (namespace, pool) (
              increase(allocator_rounds_total[2m]) > 0
              or allocator_rounds_total > 0 unless allocator_rounds_total offset 2m
            )

        - alert: AllocatorUnitsIdle
          expr: |
            time() - pool:allocator_idle_since:timestamp
              > on (namespace, pool) max by (namespace, pool) (allocator_round_interval_seconds) + 300
          labels: {severity: critical}
          annotations:
            summary: "{{ $labels.pool }} has had free units and patients for them for over a round."
            runbook: docs/runbook.md#allocatorunitsidle

        - alert: AllocatorReserveUnused
          expr: |
            max by (namespace, pool, category) (
              allocator_units_free > 0 and allocator_patients_eligible == 0
            )
            and on (namespace, pool) (allocator_patients_eligible > 0 and allocator_units_free == 0)
          for: 1h
          labels: {severity: warning}
          annotations:
            summary: Nobody qualifies for the free units of {{ $labels.category }} in {{ $labels.pool }}, while others wait.
            runbook: docs/runbook.md#allocatorreserveunused

        - alert: AllocatorPatientsIncomplete
          expr: max by (namespace, pool) (allocator_patients_incomplete) > 0
          for: 15m
          labels: {severity: warning}
          annotations:
            summary: "{{ $labels.pool }} cannot rank {{ $value }} of its patients."
            runbook: docs/runbook.md#allocatorpatientsincomplete

        - alert: AllocatorPatientsDropped
          expr: max by (namespace, pool) (allocator_patients_expired) > 0
          for: 15m
          labels: {severity: warning}
          annotations:
            summary: Expired offers have put {{ $value }} of the patients of {{ $labels.pool }} out of its queue.
            runbook: docs/runbook.md#allocatorpatientsdropped

        - alert: AllocatorOccupantsWithoutUnits
          expr: max by (namespace, pool) (allocator_occupants_without_units) > 0
          for: 5m
          labels: {severity: critical}
          annotations:
            summary: "{{ $labels.pool }} has no unit recorded for {{ $value }} of the patients who lie in the unit."
            runbook: docs/runbook.md#allocatoroccupantswithoutunits

        - alert: AllocatorTransferOverdue
          expr: max by (namespace, pool, site) (allocator_site_transfer_overdue_seconds) > 0
          for: 5m
          labels: {severity: warning}
          annotations:
            summary: A bed of {{ $labels.pool }} at {{ $labels.site }} still waits for a patient from another site.
            runbook: docs/runbook.md#allocatortransferoverdue

        - alert: AllocatorPoolOverdrawn
          expr: max by (namespace, pool) (allocator_units_overdrawn) > 0
          for: 15m
          labels: {severity: warning}
          annotations:
            summary: "{{ $labels.pool }} is overdrawn by {{ $value }}."
            runbook: docs/runbook.md#allocatorpooloverdrawn

        - alert: AllocatorConflicts
          expr: |
            sum by (namespace, pool) (
              increase(allocator_conflicts_total[1h]) > 0
              or max_over_time(allocator_conflicts_total[1h]) > 0
              unless last_over_time(allocator_conflicts_total[1d] offset 1h)
            )
          labels: {severity: warning}
          annotations:
            summary: Events disagree with the ledger of {{ $labels.pool }}.
            runbook: docs/runbook.md#allocatorconflicts
