# docs/guides/operations.md says what to do about each. The scrape job must be named tickcast.
groups:
  - name: tickcast-feed
    rules:
      - alert: TickcastWorkerDown
        expr: up{job="tickcast"} == 0 or absent(up{job="tickcast"})
        for: 2m
        labels: {severity: warning}
        annotations: {summary: "A worker cannot be scraped."}

      - alert: TickcastWorkerStuck
        expr: tickcast_healthy == 0
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "A worker's loop has stopped turning."}

      - alert: TickcastPipelineFailed
        expr: max by (pipeline) (tickcast_pipeline_state{state="failed"}) == 1
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.pipeline }} has stopped with an error."}

      # A worker reports only the pipelines that it has, so one without an owner is known from the past day.
      - alert: TickcastPipelineNotRunning
        expr: >
          max by (pipeline) (max_over_time(tickcast_pipeline_state[1d]))
          unless on (pipeline) tickcast_pipeline_state{state=~"running|failed"} == 1
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "No worker is running {{ $labels.pipeline }}."}

      - alert: TickcastReconnecting
        expr: increase(tickcast_reconnects_total[15m]) > 10
        labels: {severity: warning}
        annotations: {summary: "A worker keeps losing Kafka or its state store."}

      - alert: TickcastLagging
        expr: max by (pipeline) (tickcast_consumer_lag_messages) > 1000
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.pipeline }} is behind its input."}

      - alert: TickcastStale
        expr: >
          time() - max by (pipeline) (tickcast_last_tick_timestamp_seconds)
          > on () group_left max(tickcast_stale_after_seconds)
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.pipeline }} has not ticked for longer than stale_after."}

      - alert: TickcastDeadLetters
        expr: sum by (pipeline, cause) (increase(tickcast_rejected_messages_total[15m])) > 0
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.pipeline }} is rejecting messages: {{ $labels.cause }}."}

      - alert: TickcastLateData
        expr: max by (pipeline) (increase(tickcast_set_aside_total{cause="late"}[1h])) > 10
        labels: {severity: warning}
        annotations: {summary: "Values reach {{ $labels.pipeline }} after their period has closed."}

      - alert: TickcastMostlyLate
        expr: max by (pipeline) (tickcast_mostly_late) > 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "Most values reach {{ $labels.pipeline }} too late to be used."}

      - alert: TickcastTargetSkipped
        expr: max by (pipeline) (increase(tickcast_target_values_skipped_total[1d])) > 0
        labels: {severity: warning}
        annotations: {summary: "A target of {{ $labels.pipeline }} was zero or less, and that value was skipped."}

      - alert: TickcastTargetNotAPrice
        expr: max by (pipeline) (tickcast_targets_not_prices) > 0
        labels: {severity: critical}
        annotations: {summary: "A target of {{ $labels.pipeline }} is taken as a price, and is often zero or less."}

      - alert: TickcastSnapshotsFailing
        expr: sum by (pipeline) (increase(tickcast_snapshots_total{result="failed"}[15m])) > 0
        labels: {severity: warning}
        annotations: {summary: "Snapshots of {{ $labels.pipeline }} cannot be saved."}

      - alert: TickcastSnapshotOld
        expr: max by (pipeline) (tickcast_last_tick_timestamp_seconds - tickcast_last_snapshot_timestamp_seconds) > 3600
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "The last snapshot of {{ $labels.pipeline }} is over an hour behind its last tick."}

  - name: tickcast-models
    rules:
      # The Basel red zone starts at 10 hits in 250 days. Longer horizons overlap, and are hit in runs.
      - alert: TickcastVarBreached
        expr: >
          max by (pipeline, target) (
            tickcast_var_hit_ratio{level="0.01", horizon="1"} >= 0.04
            and ignoring (level) tickcast_window_outcomes >= 100
          )
        labels: {severity: warning}
        annotations: {summary: "The 1% VaR of {{ $labels.pipeline }} is hit at least four times too often."}

      - alert: TickcastCombinationBehind
        expr: >
          max by (pipeline, target, horizon) (
            max without (model) (tickcast_log_score) - ignoring (model) tickcast_log_score{model="combined"} > 0.1
            and tickcast_window_outcomes >= 250
          )
        for: 1h
        labels: {severity: info}
        annotations: {summary: "A single model scores clearly better than what {{ $labels.pipeline }} publishes."}

      - alert: TickcastFilterDegenerate
        expr: min by (pipeline, target, model) (tickcast_effective_sample_size) < 10
        for: 1h
        labels: {severity: info}
        annotations: {summary: "The weights of {{ $labels.pipeline }} rest on a handful of draws."}

      - alert: TickcastFitsFailing
        expr: max by (pipeline) (increase(tickcast_set_aside_total{cause="failed_fit"}[1d])) > 10
        labels: {severity: info}
        annotations: {summary: "Refits fail in {{ $labels.pipeline }}."}

      - alert: TickcastLimitBreached
        expr: max by (pipeline, book) (tickcast_book_limit_use_ratio) > 1
        labels: {severity: critical}
        annotations: {summary: "The book {{ $labels.book }} is over its risk limit."}

      # A new instrument's first price may come a little after the trade in it.
      - alert: TickcastBookIncomplete
        expr: max by (pipeline, book) (tickcast_book_incomplete) == 1
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "The risk of {{ $labels.book }} leaves out a position that has no price."}
