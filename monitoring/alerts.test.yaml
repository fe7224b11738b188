# For `promtool test rules`. tests/deployment/test_alerts.py runs it beside the plain rule file.
# Each case lists every alert that is firing, so one fault is seen to raise no alert but its own.
rule_files: [rules.yaml]
evaluation_interval: 1m

tests:
  - name: a service that never started
    interval: 1m
    promql_expr_test:
      - {expr: &firing 'sum without (alertstate) (ALERTS{alertstate="firing"})', eval_time: 1m}
      - expr: *firing
        eval_time: 2m
        exp_samples: [{labels: '{alertname="AllocatorDown", severity="critical"}', value: 1}]

  - name: one of two services stops, and the other restarts
    interval: 1m
    input_series:
      - {series: 'allocator_policy_version{namespace="gone"}', values: 1x4 stale}
      - {series: 'allocator_policy_version{namespace="back"}', values: 1x4 stale 1x20}
    promql_expr_test:
      - {expr: *firing, eval_time: 6m}
      - expr: *firing
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="AllocatorDown", namespace="gone", severity="critical"}', value: 1}

  - name: one worker is down and another has its pool
    interval: 1m
    input_series:
      - &alive {series: 'allocator_policy_version{instance="b"}', values: 1x200}
      - &often {series: 'allocator_round_interval_seconds{instance="b", pool="icu"}', values: 5x200}
      - &ticking {series: 'allocator_last_tick_timestamp_seconds{instance="b", pool="icu"}', values: 0+60x200}
      - {series: 'allocator_last_tick_timestamp_seconds{instance="a", pool="icu"}', values: 0x20}
      - {series: 'up{job="allocator", instance="a"}', values: 0x20}
      - {series: 'up{job="allocator", instance="b"}', values: 1x20}
      - {series: 'up{job="other", instance="c"}', values: 0x20}
    promql_expr_test:
      - {expr: *firing, eval_time: 9m}
      - expr: *firing
        eval_time: 15m
        exp_samples:
          - {labels: '{alertname="AllocatorWorkerDown", instance="a", severity="warning"}', value: 1}

  - name: a pool moves, and later has no owner
    interval: 1m
    input_series:
      - *alive
      - *often
      - {series: 'allocator_last_tick_timestamp_seconds{instance="a", pool="icu"}', values: 0 60 stale}
      - {series: 'allocator_last_tick_timestamp_seconds{instance="b", pool="icu"}', values: _x4 240+60x3 stale}
    promql_expr_test:
      - {expr: *firing, eval_time: 3m}
      - {expr: *firing, eval_time: 10m}
      - expr: *firing
        eval_time: 11m
        exp_samples:
          - {labels: '{alertname="AllocatorPoolHasNoOwner", pool="icu", severity="critical"}', value: 1}

  - name: a pool halts once, and later each time that it is loaded
    interval: 1m
    input_series:
      - *alive
      - *often
      - {series: 'allocator_last_tick_timestamp_seconds{instance="b", pool="icu"}', values: 0+60x7 stale}
      - {series: 'allocator_pool_halted{instance="b", pool="icu"}', values: 0 1 0x5 1 0 1 0 1 0 1 0}
    promql_expr_test:
      - {expr: *firing, eval_time: 3m}
      - {expr: *firing, eval_time: 4m}
      - expr: *firing
        eval_time: 15m
        exp_samples:
          - {labels: '{alertname="AllocatorPoolHalted", pool="icu", severity="critical"}', value: 1}

  - name: a pool stops ticking, and a daily one is not due
    interval: 1m
    input_series:
      - *alive
      - *often
      - &stopped {series: 'allocator_last_tick_timestamp_seconds{instance="b", pool="icu"}', values: 0x200}
      - {series: 'allocator_round_interval_seconds{pool="daily"}', values: 86400x20}
      - {series: 'allocator_last_tick_timestamp_seconds{pool="daily"}', values: 0x20}
    promql_expr_test:
      - {expr: *firing, eval_time: 6m}
      - expr: *firing
        eval_time: 7m
        exp_samples:
          - {labels: '{alertname="AllocatorPoolNotTicking", pool="icu", severity="critical"}', value: 1}

  - name: a pool that was running is halted
    interval: 1m
    input_series:
      - *alive
      - *often
      - *stopped
      - {series: 'allocator_pool_halted{instance="b", pool="icu"}', values: 1x20}
    promql_expr_test:
      - expr: *firing
        eval_time: 15m
        exp_samples:
          - {labels: '{alertname="AllocatorPoolHalted", pool="icu", severity="critical"}', value: 1}

  - name: a round waits for the backlog
    interval: 1m
    input_series:
      - *alive
      - *often
      - *stopped
      - {series: 'allocator_backlog_wait_seconds{instance="b", pool="icu"}', values: 0 55+60x20}
    promql_expr_test:
      - {expr: *firing, eval_time: 5m}
      - expr: *firing
        eval_time: 10m
        exp_samples:
          - {labels: '{alertname="AllocatorRoundsHeldUp", pool="icu", severity="critical"}', value: 1}

  - name: the outbox is stuck
    interval: 1m
    input_series:
      - *alive
      - *often
      - *stopped
      - &pending {series: 'allocator_outbox_pending{instance="b", pool="icu"}', values: 0 3x20}
    promql_expr_test:
      - {expr: *firing, eval_time: 2m}
      - expr: *firing
        eval_time: 10m
        exp_samples:
          - {labels: '{alertname="AllocatorOutboxStuck", pool="icu", severity="critical"}', value: 1}

  - name: a busy pool has events pending and units free at every scrape
    interval: 1m
    input_series:
      - *alive
      - *often
      - *ticking
      - *pending
      - &free {series: 'allocator_units_free{instance="b", pool="icu", category="open"}', values: 2x200}
      - &eligible {series: 'allocator_patients_eligible{instance="b", pool="icu", category="open"}', values: 4x200}
      - {series: 'allocator_rounds_total{instance="b", pool="icu"}', values: 0+12x20}
    promql_expr_test:
      - {expr: *firing, eval_time: 20m}

  - name: units wait for an hourly round, which a new owner holds once and then fails to
    interval: 1m
    input_series:
      - *alive
      - *ticking
      - *free
      - *eligible
      - {series: 'allocator_round_interval_seconds{pool="icu"}', values: 3600x200}
      - {series: 'allocator_rounds_total{instance="b", pool="icu"}', values: _x60 1x140}
    promql_expr_test:
      - {expr: *firing, eval_time: 59m}
      - {expr: *firing, eval_time: 125m}
      - expr: *firing
        eval_time: 130m
        exp_samples:
          - {labels: '{alertname="AllocatorUnitsIdle", pool="icu", severity="critical"}', value: 1}

  - name: a reserve has no takers, in a pool with a queue and in one without
    interval: 1m
    input_series:
      - *alive
      - *often
      - *ticking
      - *eligible
      - {series: 'allocator_units_free{instance="b", pool="icu", category="open"}', values: 0x70}
      - {series: 'allocator_units_free{instance="b", pool="icu", category="staff"}', values: 1x70}
      - {series: 'allocator_patients_eligible{instance="b", pool="icu", category="staff"}', values: 0x70}
      - {series: 'allocator_units_free{pool="quiet", category="staff"}', values: 1x70}
      - {series: 'allocator_patients_eligible{pool="quiet", category="staff"}', values: 0x70}
    promql_expr_test:
      - {expr: *firing, eval_time: 59m}
      - expr: *firing
        eval_time: 60m
        exp_samples:
          - labels: '{alertname="AllocatorReserveUnused", pool="icu", category="staff", severity="warning"}'
            value: 1

  - name: incomplete patients count once while two workers report them
    interval: 1m
    input_series:
      - *alive
      - {series: 'allocator_patients_incomplete{instance="a", pool="icu"}', values: 1x9 0 2x15}
      - {series: 'allocator_patients_incomplete{instance="b", pool="icu"}', values: _x25 2x5}
    alert_rule_test:
      - {alertname: AllocatorPatientsIncomplete, eval_time: 25m}
      - alertname: AllocatorPatientsIncomplete
        eval_time: 26m
        exp_alerts:
          - exp_labels: {pool: icu, severity: warning}
            exp_annotations:
              summary: icu cannot rank 2 of its patients.
              runbook: docs/runbook.md#allocatorpatientsincomplete

  - name: an upgrade is left half done
    interval: 1m
    input_series:
      - *alive
      - {series: 'allocator_standing_by{instance="c"}', values: 1x70}
    promql_expr_test:
      - {expr: *firing, eval_time: 59m}
      - expr: *firing
        eval_time: 60m
        exp_samples: [{labels: '{alertname="AllocatorUpgradeUnfinished", severity="warning"}', value: 1}]

  - name: one feed stops, another goes on, and a file was sent once
    interval: 1m
    input_series:
      - *alive
      - {series: 'allocator_last_event_timestamp_seconds{instance="a", source="lab"}', values: 0+60x110 6600x90}
      - {series: 'allocator_last_event_timestamp_seconds{instance="b", source="lab"}', values: 0+60x50 stale}
      - {series: 'allocator_last_event_timestamp_seconds{instance="a", source="pas"}', values: 0+60x200}
      - {series: 'allocator_last_event_timestamp_seconds{instance="a", source="file"}', values: 0x200}
    promql_expr_test:
      - {expr: *firing, eval_time: 170m}
      - expr: *firing
        eval_time: 171m
        exp_samples:
          - {labels: '{alertname="AllocatorFeedSilent", source="lab", severity="critical"}', value: 1}

  - name: ignored messages are steady, or nearly double, or are few, or jump
    interval: 1m
    input_series:
      - *alive
      - {series: 'allocator_ignored_total{reason="type"}', values: 0+500x200}
      - {series: 'allocator_ignored_total{reason="outside"}', values: 0+100x149 15000+190x50}
      - {series: 'allocator_ignored_total{reason="status"}', values: 0x149 10x50}
      - {series: 'allocator_ignored_total{reason="unmapped"}', values: 0+1x149 150+20x50}
    promql_expr_test:
      - {expr: *firing, eval_time: 70m}
      - {expr: *firing, eval_time: 150m}
      - expr: *firing
        eval_time: 175m
        exp_samples:
          - {labels: '{alertname="AllocatorMoreIgnored", reason="unmapped", severity="warning"}', value: 1}

  - name: one listener stops, and then the other
    interval: 1m
    input_series:
      - *alive
      - {series: 'up{job="allocator-listener", instance="a"}', values: 0x20}
      - {series: 'up{job="allocator-listener", instance="b"}', values: 1x9 0x10}
      - {series: 'allocator_mllp_messages_total{instance="b", outcome="accepted"}', values: 5+5x9}
    promql_expr_test:
      - {expr: *firing, eval_time: 11m}
      - expr: *firing
        eval_time: 12m
        exp_samples: [{labels: '{alertname="AllocatorListenerDown", severity="critical"}', value: 1}]

  - name: a paused pool has free units, which is no fault until the pause is long
    interval: 1m
    input_series:
      - *alive
      - *often
      - *ticking
      - *free
      - *eligible
      - {series: 'allocator_paused_seconds{instance="b", pool="icu"}', values: 1+60x70}
    promql_expr_test:
      - {expr: *firing, eval_time: 59m}
      - expr: *firing
        eval_time: 60m
        exp_samples:
          - {labels: '{alertname="AllocatorPoolPaused", pool="icu", severity="critical"}', value: 1}

  - name: a pool is overdrawn and has dropped patients, briefly and then for long
    interval: 1m
    input_series:
      - *alive
      - {series: 'allocator_units_overdrawn{pool="icu"}', values: 1x9 0 2x20}
      - {series: 'allocator_patients_expired{pool="icu"}', values: 1x9 0 3x20}
    promql_expr_test:
      - {expr: *firing, eval_time: 25m}
      - expr: *firing
        eval_time: 26m
        exp_samples:
          - {labels: '{alertname="AllocatorPoolOverdrawn", pool="icu", severity="warning"}', value: 1}
          - {labels: '{alertname="AllocatorPatientsDropped", pool="icu", severity="warning"}', value: 1}

  - name: somebody lies in the unit without a unit, briefly and then for long
    interval: 1m
    input_series:
      - *alive
      - {series: 'allocator_occupants_without_units{pool="icu"}', values: 1x3 0 2x10}
    promql_expr_test:
      - {expr: *firing, eval_time: 9m}
      - expr: *firing
        eval_time: 10m
        exp_samples:
          - {labels: '{alertname="AllocatorOccupantsWithoutUnits", pool="icu", severity="critical"}', value: 1}

  - name: a transfer is overdue, briefly and then for long
    interval: 1m
    input_series:
      - *alive
      - {series: 'allocator_site_transfer_overdue_seconds{pool="icu", site="north"}', values: 0x20}
      - {series: 'allocator_site_transfer_overdue_seconds{pool="icu", site="south"}', values: 30+60x3 0 30+60x10}
    promql_expr_test:
      - {expr: *firing, eval_time: 9m}
      - expr: *firing
        eval_time: 10m
        exp_samples:
          - {labels: '{alertname="AllocatorTransferOverdue", pool="icu", site="south", severity="warning"}', value: 1}

  - name: each counter rises once, after an hour
    interval: 1m
    input_series:
      - *alive
      - {series: allocator_input_lost_total, values: 0x69 1x130}
      - {series: 'allocator_mllp_messages_total{outcome="not_hl7"}', values: 0x69 1x130}
      - {series: 'allocator_dead_letters_total{reason="too_old"}', values: 0x69 1x130}
      - {series: 'allocator_stale_rounds_total{pool="icu"}', values: 0x69 1x130}
      - {series: 'allocator_certification_failures_total{pool="icu"}', values: 0x69 1x130}
      - {series: 'allocator_improvement_violations_total{pool="icu"}', values: 0x69 1x130}
      - {series: 'allocator_conflicts_total{pool="icu"}', values: 0x69 1x130}
    promql_expr_test: &for-an-hour
      - {expr: *firing, eval_time: 69m}
      - expr: *firing
        eval_time: 70m
        exp_samples: &counted
          - {labels: '{alertname="AllocatorInputLost", severity="critical"}', value: 1}
          - {labels: '{alertname="AllocatorListenerRefusing", outcome="not_hl7", severity="warning"}', value: 1}
          - {labels: '{alertname="AllocatorDeadLetters", reason="too_old", severity="warning"}', value: 1}
          - {labels: '{alertname="AllocatorStaleRounds", pool="icu", severity="warning"}', value: 1}
          - {labels: '{alertname="AllocatorRoundRefused", pool="icu", severity="critical"}', value: 1}
          - {labels: '{alertname="AllocatorImprovementViolated", pool="icu", severity="critical"}', value: 1}
          - {labels: '{alertname="AllocatorConflicts", pool="icu", severity="warning"}', value: 1}
      - {expr: *firing, eval_time: 125m, exp_samples: *counted}
      - {expr: *firing, eval_time: 135m}

  - name: each counter has risen before its first scrape, and misses a scrape
    interval: 1m
    input_series:
      - *alive
      - {series: allocator_input_lost_total, values: _x70 1x4 stale 1x120}
      - {series: 'allocator_mllp_messages_total{outcome="not_hl7"}', values: _x70 1x4 stale 1x120}
      - {series: 'allocator_dead_letters_total{reason="too_old"}', values: _x70 1x4 stale 1x120}
      - {series: 'allocator_stale_rounds_total{pool="icu"}', values: _x70 1x4 stale 1x120}
      - {series: 'allocator_certification_failures_total{pool="icu"}', values: _x70 1x4 stale 1x120}
      - {series: 'allocator_improvement_violations_total{pool="icu"}', values: _x70 1x4 stale 1x120}
      - {series: 'allocator_conflicts_total{pool="icu"}', values: _x70 1x4 stale 1x120}
    promql_expr_test: *for-an-hour
