# promtool test rules alerts.test.yml
rule_files: [alerts.yml]
evaluation_interval: 1m
tests:
  - name: Down fires when the last worker goes, not the first
    interval: 1m
    input_series:
      - series: up{job="stream-mil", instance="a"}
        values: 0x30
      - series: up{job="stream-mil", instance="b"}
        values: 1x10 0x20
    alert_rule_test:
      - {alertname: StreamMilDown, eval_time: 10m, exp_alerts: []}
      - alertname: StreamMilDown
        eval_time: 15m
        exp_alerts:
          - exp_labels: {job: stream-mil, severity: critical}
            exp_annotations: {summary: No worker answers.}

  - name: Stalled fires on lag without reads, but not during the warm-up
    interval: 1m
    input_series:
      - series: stream_mil_lag_records{job="stream-mil", instance="a"}
        values: 50x40
      - series: stream_mil_records_in_total{job="stream-mil", instance="a"}
        values: 0x40
      - series: stream_mil_scheme_info{job="stream-mil", instance="a", id="1"}
        values: _x20 1x20
    alert_rule_test:
      - {alertname: StreamMilStalled, eval_time: 19m, exp_alerts: []}
      - alertname: StreamMilStalled
        eval_time: 30m
        exp_alerts:
          - exp_labels: {job: stream-mil, severity: critical}
            exp_annotations: {summary: Records are waiting and no worker reads them.}

  - name: RecordsExpired fires on a rise
    interval: 1m
    input_series:
      - series: stream_mil_records_expired_total{job="stream-mil", instance="a"}
        values: 0x100 7x10
    alert_rule_test:
      - {alertname: StreamMilRecordsExpired, eval_time: 100m, exp_alerts: []}
      - alertname: StreamMilRecordsExpired
        eval_time: 105m
        exp_alerts:
          - exp_labels: {job: stream-mil, severity: critical}
            exp_annotations: {summary: Kafka deleted input records before they were read.}

  - name: RecordsExpired fires on a loss found before the first scrape
    interval: 1m
    input_series:
      - series: stream_mil_records_expired_total{job="stream-mil", instance="a"}
        values: 7x100
    alert_rule_test:
      - {alertname: StreamMilRecordsExpired, eval_time: 100m, exp_alerts: []}
      - alertname: StreamMilRecordsExpired
        eval_time: 5m
        exp_alerts:
          - exp_labels: {job: stream-mil, severity: critical}
            exp_annotations: {summary: Kafka deleted input records before they were read.}

  - name: FallingBehind fires on a lag that grows, not on one that drains
    interval: 1m
    input_series:
      - series: stream_mil_lag_records{job="stream-mil", instance="a"}
        values: 90000-1000x30 60000+1000x40
    alert_rule_test:
      - {alertname: StreamMilFallingBehind, eval_time: 30m, exp_alerts: []}
      - alertname: StreamMilFallingBehind
        eval_time: 65m
        exp_alerts:
          - exp_labels: {job: stream-mil, severity: warning}
            exp_annotations: {summary: The lag is above 10000 records and growing.}

  - name: WarmupStuck ends with the first scheme
    interval: 1m
    input_series:
      - series: stream_mil_warmup_progress_ratio{job="stream-mil", instance="a"}
        values: 0.4x50
      - series: stream_mil_scheme_info{job="stream-mil", instance="a", id="1"}
        values: _x40 1x10
    alert_rule_test:
      - {alertname: StreamMilWarmupStuck, eval_time: 45m, exp_alerts: []}
      - alertname: StreamMilWarmupStuck
        eval_time: 35m
        exp_alerts:
          - exp_labels: {job: stream-mil, severity: warning}
            exp_annotations: {summary: "There is no scheme yet, so there is no output."}

  - name: DeadLetters goes by their share
    interval: 1m
    input_series:
      - series: stream_mil_records_in_total{job="stream-mil", instance="a"}
        values: 0+1000x60
      - series: stream_mil_records_dead_total{job="stream-mil", instance="a", reason="json"}
        values: 0+5x30 200+50x29
    alert_rule_test:
      - {alertname: StreamMilDeadLetters, eval_time: 30m, exp_alerts: []}
      - alertname: StreamMilDeadLetters
        eval_time: 55m
        exp_alerts:
          - exp_labels: {job: stream-mil, severity: warning}
            exp_annotations: {summary: More than 1% of the records become dead letters.}

  - name: BatchesRetried lets one rebalance pass
    interval: 1m
    input_series:
      - series: stream_mil_batches_retried_total{job="stream-mil", instance="a"}
        values: 0x5 9x25 12+3x30
    alert_rule_test:
      - {alertname: StreamMilBatchesRetried, eval_time: 30m, exp_alerts: []}
      - alertname: StreamMilBatchesRetried
        eval_time: 55m
        exp_alerts:
          - exp_labels: {job: stream-mil, severity: warning}
            exp_annotations: {summary: Batches keep failing and being done again.}

  - name: FitterFailing lets one failure pass
    interval: 1m
    input_series:
      - series: stream_mil_fitter_failing{job="stream-mil", instance="a"}
        values: 1x3 0x10 1x20
      - series: stream_mil_fitter_failing{job="stream-mil", instance="b"}
        values: 0x35
    alert_rule_test:
      - {alertname: StreamMilFitterFailing, eval_time: 12m, exp_alerts: []}
      - alertname: StreamMilFitterFailing
        eval_time: 30m
        exp_alerts:
          - exp_labels: {job: stream-mil, severity: warning}
            exp_annotations: {summary: The fitter fails; the scheme in force keeps serving.}

  - name: SchemesDiffer fires when one worker stays behind
    interval: 1m
    input_series:
      - series: stream_mil_scheme_info{job="stream-mil", instance="a", id="1"}
        values: 1x30
      - series: stream_mil_scheme_info{job="stream-mil", instance="b", id="1"}
        values: 1x10 stale
      - series: stream_mil_scheme_info{job="stream-mil", instance="b", id="2"}
        values: _x11 1x19
    alert_rule_test:
      - {alertname: StreamMilSchemesDiffer, eval_time: 10m, exp_alerts: []}
      - alertname: StreamMilSchemesDiffer
        eval_time: 20m
        exp_alerts:
          - exp_labels: {job: stream-mil, severity: warning}
            exp_annotations: {summary: Workers of one group use different schemes.}

  - name: SettingsMismatch fires on any worker's mismatch
    interval: 1m
    input_series:
      - series: stream_mil_settings_mismatch{job="stream-mil", instance="a"}
        values: 0x40
      - series: stream_mil_settings_mismatch{job="stream-mil", instance="b"}
        values: 0x20 2x20
    alert_rule_test:
      - {alertname: StreamMilSettingsMismatch, eval_time: 20m, exp_alerts: []}
      - alertname: StreamMilSettingsMismatch
        eval_time: 40m
        exp_alerts:
          - exp_labels: {job: stream-mil, severity: warning}
            exp_annotations: {summary: A worker's settings differ from those of the scheme in force.}

  - name: ForeignEntries fires on a new entry, not on an old one
    interval: 1m
    input_series:
      - series: stream_mil_foreign_entries_total{job="stream-mil", instance="a"}
        values: 1x20 2x10
    alert_rule_test:
      - {alertname: StreamMilForeignEntries, eval_time: 20m, exp_alerts: []}
      - alertname: StreamMilForeignEntries
        eval_time: 25m
        exp_alerts:
          - exp_labels: {job: stream-mil, severity: warning}
            exp_annotations: {summary: Something else writes to the schemes topic.}

  - name: FeatureDrift leaves time for a refit
    interval: 1m
    input_series:
      - series: stream_mil_feature_psi{job="stream-mil", instance="a", feature="price"}
        values: 0.6x10 0.02x30 0.6x40
    alert_rule_test:
      - {alertname: StreamMilFeatureDrift, eval_time: 35m, exp_alerts: []}
      - alertname: StreamMilFeatureDrift
        eval_time: 75m
        exp_alerts:
          - exp_labels: {job: stream-mil, severity: warning, feature: price}
            exp_annotations: {summary: A feature has drifted and no refit has followed.}

  - name: FeatureMissing names the feature
    interval: 1m
    input_series:
      - series: stream_mil_feature_missing_ratio{job="stream-mil", instance="a", feature="price"}
        values: 0.1x35 1x40
    alert_rule_test:
      - {alertname: StreamMilFeatureMissing, eval_time: 35m, exp_alerts: []}
      - alertname: StreamMilFeatureMissing
        eval_time: 70m
        exp_alerts:
          - exp_labels: {job: stream-mil, severity: warning, feature: price}
            exp_annotations: {summary: A feature is missing from most records.}

  - name: Blind fires on a stale lag, and not on a drift check that is long ago
    interval: 1m
    input_series:
      - series: stream_mil_measurement_age_seconds{job="stream-mil", instance="a", measurement="lag"}
        values: 1x10 60+60x40
      - series: stream_mil_measurement_age_seconds{job="stream-mil", instance="a", measurement="drift"}
        values: 600x50
    alert_rule_test:
      - {alertname: StreamMilBlind, eval_time: 10m, exp_alerts: []}
      - alertname: StreamMilBlind
        eval_time: 13m
        exp_alerts:
          - exp_labels: {job: stream-mil, instance: a, measurement: lag, severity: critical}
            exp_annotations: {summary: "A worker gets no answer from Kafka, so its other metrics are stale."}

  - name: InputLeaderless fires once it has lasted
    interval: 1m
    input_series:
      - series: stream_mil_leaderless_partitions{job="stream-mil", instance="a"}
        values: 0x10 1x40
    alert_rule_test:
      - {alertname: StreamMilInputLeaderless, eval_time: 12m, exp_alerts: []}
      - alertname: StreamMilInputLeaderless
        eval_time: 14m
        exp_alerts:
          - exp_labels: {job: stream-mil, severity: critical}
            exp_annotations: {summary: "An input partition has no leader."}

  - name: InputHeldBack fires once it has lasted
    interval: 1m
    input_series:
      - series: stream_mil_held_back_records{job="stream-mil", instance="a"}
        values: 0x10 5000x40
    alert_rule_test:
      - {alertname: StreamMilInputHeldBack, eval_time: 12m, exp_alerts: []}
      - alertname: StreamMilInputHeldBack
        eval_time: 17m
        exp_alerts:
          - exp_labels: {job: stream-mil, severity: warning}
            exp_annotations: {summary: "An open transaction holds the input back."}

  - name: CannotJoin fires once it has lasted
    interval: 1m
    input_series:
      - series: stream_mil_join_overdue{job="stream-mil", instance="a"}
        values: 0x10 1x40
    alert_rule_test:
      - {alertname: StreamMilCannotJoin, eval_time: 12m, exp_alerts: []}
      - alertname: StreamMilCannotJoin
        eval_time: 14m
        exp_alerts:
          - exp_labels: {job: stream-mil, instance: a, severity: warning}
            exp_annotations: {summary: "A worker cannot join its group."}

  - name: WaitingForRegistry fires once it has lasted
    interval: 1m
    input_series:
      - series: stream_mil_waiting_for_registry{job="stream-mil", instance="a"}
        values: 0x10 1x40
    alert_rule_test:
      - {alertname: StreamMilWaitingForRegistry, eval_time: 12m, exp_alerts: []}
      - alertname: StreamMilWaitingForRegistry
        eval_time: 14m
        exp_alerts:
          - exp_labels: {job: stream-mil, severity: critical}
            exp_annotations: {summary: "Workers wait for the Schema Registry."}

  - name: Throttled fires on lasting delays, and not on slight ones
    interval: 1m
    input_series:
      - series: stream_mil_throttled_seconds_total{job="stream-mil", instance="a"}
        values: 0+1x10 60+60x40
    alert_rule_test:
      - {alertname: StreamMilThrottled, eval_time: 20m, exp_alerts: []}
      - alertname: StreamMilThrottled
        eval_time: 30m
        exp_alerts:
          - exp_labels: {job: stream-mil, severity: warning}
            exp_annotations: {summary: "A quota slows the workers down."}

  - name: SchemeRefused fires once it has lasted
    interval: 1m
    input_series:
      - series: stream_mil_scheme_refused{job="stream-mil", instance="a"}
        values: 0x10 1x40
    alert_rule_test:
      - {alertname: StreamMilSchemeRefused, eval_time: 12m, exp_alerts: []}
      - alertname: StreamMilSchemeRefused
        eval_time: 14m
        exp_alerts:
          - exp_labels: {job: stream-mil, severity: warning}
            exp_annotations: {summary: "A worker cannot apply the newest scheme, and keeps an older one."}

  - name: RecordsWithoutBins fires once it has lasted, and not for a new group's first records
    interval: 1m
    input_series:
      - series: stream_mil_records_in_total{job="stream-mil", instance="a"}
        values: 0+1000x70
      - series: stream_mil_records_without_bins_total{job="stream-mil", instance="a"}
        values: 0 500x29 500+50x40
    alert_rule_test:
      - {alertname: StreamMilRecordsWithoutBins, eval_time: 20m, exp_alerts: []}
      - alertname: StreamMilRecordsWithoutBins
        eval_time: 55m
        exp_alerts:
          - exp_labels: {job: stream-mil, severity: warning}
            exp_annotations: {summary: "More than 1% of the records are of groups that have no bins."}

  - name: GroupsPastLimit fires once it has lasted
    interval: 1m
    input_series:
      - series: stream_mil_groups_past_limit{job="stream-mil", instance="a"}
        values: 0x10 12x40
    alert_rule_test:
      - {alertname: StreamMilGroupsPastLimit, eval_time: 12m, exp_alerts: []}
      - alertname: StreamMilGroupsPastLimit
        eval_time: 17m
        exp_alerts:
          - exp_labels: {job: stream-mil, severity: warning}
            exp_annotations: {summary: "There are more groups than a scheme can hold, so some get no bins."}
