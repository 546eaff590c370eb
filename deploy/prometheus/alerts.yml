# Scrape each consumer group as one job, named stream-mil or stream-mil-SOMETHING.
# docs/operations.md says what to do about each alert.
groups:
  - name: stream-mil
    rules:
      - alert: StreamMilDown
        expr: max by (job) (up{job=~"stream-mil.*"}) == 0 or absent(up{job=~"stream-mil.*"})
        for: 2m
        labels: {severity: critical}
        annotations: {summary: No worker answers.}

      - alert: StreamMilStalled
        expr: |
          max by (job) (stream_mil_lag_records) > 0
          and sum by (job) (rate(stream_mil_records_in_total[5m])) == 0
          and on (job) stream_mil_scheme_info
        for: 5m
        labels: {severity: critical}
        annotations: {summary: Records are waiting and no worker reads them.}

      - alert: StreamMilRecordsExpired
        expr: sum by (job) (increase(stream_mil_records_expired_total[1h])) > 0
          or sum by (job) (stream_mil_records_expired_total
            unless stream_mil_records_expired_total offset 1h) > 0
        labels: {severity: critical}
        annotations: {summary: Kafka deleted input records before they were read.}

      - alert: StreamMilFallingBehind
        expr: |
          max by (job) (stream_mil_lag_records) > 10000
          and max by (job) (deriv(stream_mil_lag_records[10m])) > 0
        for: 15m
        labels: {severity: warning}
        annotations: {summary: The lag is above 10000 records and growing.}

      - alert: StreamMilWarmupStuck
        expr: max by (job) (stream_mil_warmup_progress_ratio) unless on (job) stream_mil_scheme_info
        for: 30m
        labels: {severity: warning}
        annotations: {summary: "There is no scheme yet, so there is no output."}

      - alert: StreamMilDeadLetters
        expr: |
          sum by (job) (rate(stream_mil_records_dead_total[5m]))
          / sum by (job) (rate(stream_mil_records_in_total[5m])) > 0.01
        for: 10m
        labels: {severity: warning}
        annotations: {summary: More than 1% of the records become dead letters.}

      - alert: StreamMilBatchesRetried
        expr: sum by (job) (rate(stream_mil_batches_retried_total[5m])) * 60 > 1
        for: 15m
        labels: {severity: warning}
        annotations: {summary: Batches keep failing and being done again.}

      - alert: StreamMilFitterFailing
        expr: max by (job) (stream_mil_fitter_failing) == 1
        for: 10m
        labels: {severity: warning}
        annotations: {summary: The fitter fails; the scheme in force keeps serving.}

      - alert: StreamMilSchemesDiffer
        expr: count by (job) (count by (job, id) (stream_mil_scheme_info)) > 1
        for: 5m
        labels: {severity: warning}
        annotations: {summary: Workers of one group use different schemes.}

      - alert: StreamMilSettingsMismatch
        expr: max by (job) (stream_mil_settings_mismatch) > 0
        for: 15m
        labels: {severity: warning}
        annotations: {summary: A worker's settings differ from those of the scheme in force.}

      - alert: StreamMilForeignEntries
        expr: max by (job) (increase(stream_mil_foreign_entries_total[1h])) > 0
        labels: {severity: warning}
        annotations: {summary: Something else writes to the schemes topic.}

      - alert: StreamMilFeatureDrift
        expr: max by (job, feature) (stream_mil_feature_psi) > 0.25
        for: 30m
        labels: {severity: warning}
        annotations: {summary: A feature has drifted and no refit has followed.}

      - alert: StreamMilFeatureMissing
        expr: max by (job, feature) (stream_mil_feature_missing_ratio) > 0.5
        for: 30m
        labels: {severity: warning}
        annotations: {summary: A feature is missing from most records.}

      - alert: StreamMilBlind
        expr: |
          max by (job, instance, measurement) (
            stream_mil_measurement_age_seconds{measurement=~"lag|scheme"}
          ) > 30
        for: 30s
        labels: {severity: critical}
        annotations: {summary: "A worker gets no answer from Kafka, so its other metrics are stale."}

      - alert: StreamMilInputLeaderless
        expr: max by (job) (stream_mil_leaderless_partitions) > 0
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "An input partition has no leader."}

      - alert: StreamMilInputHeldBack
        expr: max by (job) (stream_mil_held_back_records) > 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "An open transaction holds the input back."}

      - alert: StreamMilCannotJoin
        expr: max by (job, instance) (stream_mil_join_overdue) == 1
        for: 2m
        labels: {severity: warning}
        annotations: {summary: "A worker cannot join its group."}

      - alert: StreamMilWaitingForRegistry
        expr: max by (job) (stream_mil_waiting_for_registry) == 1
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "Workers wait for the Schema Registry."}

      - alert: StreamMilThrottled
        expr: max by (job) (rate(stream_mil_throttled_seconds_total[5m])) > 0.25
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "A quota slows the workers down."}

      - alert: StreamMilSchemeRefused
        expr: max by (job) (stream_mil_scheme_refused) == 1
        for: 2m
        labels: {severity: warning}
        annotations: {summary: "A worker cannot apply the newest scheme, and keeps an older one."}

      - alert: StreamMilRecordsWithoutBins
        expr: |
          sum by (job) (rate(stream_mil_records_without_bins_total[5m]))
          / sum by (job) (rate(stream_mil_records_in_total[5m])) > 0.01
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "More than 1% of the records are of groups that have no bins."}

      - alert: StreamMilGroupsPastLimit
        expr: max by (job) (stream_mil_groups_past_limit) > 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "There are more groups than a scheme can hold, so some get no bins."}
