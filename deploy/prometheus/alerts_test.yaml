# promtool test rules deploy/prometheus/alerts_test.yaml
# In each case the series named bad must fire the alert, and the others must not.
rule_files: [alerts.yaml]
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="tickcast",instance="bad"}', values: '1 0x9'}
      - {series: 'up{job="tickcast",instance="good"}', values: '1 1 1 1 0 1'}
    alert_rule_test:
      - alertname: TickcastWorkerDown
        eval_time: 5m
        exp_alerts:
          - exp_labels: {job: tickcast, instance: bad, severity: warning}
            exp_annotations: {summary: "A worker cannot be scraped."}

  - interval: 1m
    input_series:
      - {series: 'up{job="other"}', values: '1x9'}
    alert_rule_test:
      - alertname: TickcastWorkerDown
        eval_time: 5m
        exp_alerts:
          - exp_labels: {job: tickcast, severity: warning}
            exp_annotations: {summary: "A worker cannot be scraped."}

  - interval: 1m
    input_series:
      - {series: 'tickcast_healthy{instance="bad"}', values: '1 0x9'}
      - {series: 'tickcast_healthy{instance="good"}', values: '1x9'}
    alert_rule_test:
      - alertname: TickcastWorkerStuck
        eval_time: 5m
        exp_alerts:
          - exp_labels: {instance: bad, severity: critical}
            exp_annotations: {summary: "A worker's loop has stopped turning."}

  - interval: 1m
    input_series:
      - {series: 'tickcast_pipeline_state{pipeline="bad",state="failed"}', values: '0 1'}
      - {series: 'tickcast_pipeline_state{pipeline="good",state="failed"}', values: '0 0'}
    alert_rule_test:
      - alertname: TickcastPipelineFailed
        eval_time: 1m
        exp_alerts:
          - exp_labels: {pipeline: bad, severity: critical}
            exp_annotations: {summary: "bad has stopped with an error."}

  - interval: 1m
    input_series:
      - {series: 'tickcast_pipeline_state{pipeline="bad",state="running",instance="a"}', values: '1 1 stale'}
      - {series: 'tickcast_pipeline_state{pipeline="good",state="running",instance="a"}', values: '1 1 stale'}
      - {series: 'tickcast_pipeline_state{pipeline="good",state="running",instance="b"}', values: '_ _ _ 1x20'}
    alert_rule_test:
      - alertname: TickcastPipelineNotRunning
        eval_time: 10m
        exp_alerts:
          - exp_labels: {pipeline: bad, severity: critical}
            exp_annotations: {summary: "No worker is running bad."}

  - interval: 1m
    input_series:
      - {series: 'tickcast_pipeline_state{pipeline="bad",state="recovering"}', values: '1x20'}
      - {series: 'tickcast_pipeline_state{pipeline="good",state="recovering"}', values: '1 0x20'}
      - {series: 'tickcast_pipeline_state{pipeline="bad",state="running"}', values: '0x20'}
      - {series: 'tickcast_pipeline_state{pipeline="good",state="running"}', values: '0 1x20'}
    alert_rule_test:
      - alertname: TickcastPipelineNotRunning
        eval_time: 10m
        exp_alerts:
          - exp_labels: {pipeline: bad, severity: critical}
            exp_annotations: {summary: "No worker is running bad."}

  - interval: 1m
    input_series:
      - {series: 'tickcast_reconnects_total{instance="bad"}', values: '0+2x20'}
      - {series: 'tickcast_reconnects_total{instance="good"}', values: '0x10 3x10'}
    alert_rule_test:
      - alertname: TickcastReconnecting
        eval_time: 15m
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning}
            exp_annotations: {summary: "A worker keeps losing Kafka or its state store."}

  - interval: 1m
    input_series:
      - {series: 'tickcast_consumer_lag_messages{pipeline="bad"}', values: '2000x20'}
      - {series: 'tickcast_consumer_lag_messages{pipeline="good"}', values: '9000x8 0x12'}
    alert_rule_test:
      - alertname: TickcastLagging
        eval_time: 12m
        exp_alerts:
          - exp_labels: {pipeline: bad, severity: warning}
            exp_annotations: {summary: "bad is behind its input."}

  - interval: 1m
    input_series:
      - {series: 'tickcast_last_tick_timestamp_seconds{pipeline="bad"}', values: '0x20'}
      - {series: 'tickcast_last_tick_timestamp_seconds{pipeline="good"}', values: '0+60x20'}
      - {series: 'tickcast_stale_after_seconds{instance="a"}', values: '600x20'}
    alert_rule_test:
      - alertname: TickcastStale
        eval_time: 11m
        exp_alerts:
          - exp_labels: {pipeline: bad, severity: critical}
            exp_annotations: {summary: "bad has not ticked for longer than stale_after."}

  - interval: 1m
    input_series:
      - {series: 'tickcast_rejected_messages_total{pipeline="bad",cause="malformed"}', values: '0 0 1x5'}
      - {series: 'tickcast_rejected_messages_total{pipeline="good",cause="malformed"}', values: '4x7'}
    alert_rule_test:
      - alertname: TickcastDeadLetters
        eval_time: 5m
        exp_alerts:
          - exp_labels: {pipeline: bad, cause: malformed, severity: warning}
            exp_annotations: {summary: "bad is rejecting messages: malformed."}

  - interval: 1m
    input_series:
      - {series: 'tickcast_set_aside_total{pipeline="bad",cause="late"}', values: '0+1x60'}
      - {series: 'tickcast_set_aside_total{pipeline="good",cause="late"}', values: '500x30 502x30'}
    alert_rule_test:
      - alertname: TickcastLateData
        eval_time: 1h
        exp_alerts:
          - exp_labels: {pipeline: bad, severity: warning}
            exp_annotations: {summary: "Values reach bad after their period has closed."}

  - interval: 1m
    input_series:
      - {series: 'tickcast_mostly_late{pipeline="bad"}', values: '0x5 1x5'}
      - {series: 'tickcast_mostly_late{pipeline="good"}', values: '1x5 0x5'}
    alert_rule_test:
      - alertname: TickcastMostlyLate
        eval_time: 10m
        exp_alerts:
          - exp_labels: {pipeline: bad, severity: critical}
            exp_annotations: {summary: "Most values reach bad too late to be used."}

  - interval: 1m
    input_series:
      - {series: 'tickcast_target_values_skipped_total{pipeline="bad"}', values: '0x30 1x30'}
      - {series: 'tickcast_target_values_skipped_total{pipeline="good"}', values: '1x61'}
    alert_rule_test:
      - alertname: TickcastTargetSkipped
        eval_time: 1h
        exp_alerts:
          - exp_labels: {pipeline: bad, severity: warning}
            exp_annotations: {summary: "A target of bad was zero or less, and that value was skipped."}

  - interval: 1m
    input_series:
      - {series: 'tickcast_targets_not_prices{pipeline="bad"}', values: '1'}
      - {series: 'tickcast_targets_not_prices{pipeline="good"}', values: '0'}
    alert_rule_test:
      - alertname: TickcastTargetNotAPrice
        eval_time: 0m
        exp_alerts:
          - exp_labels: {pipeline: bad, severity: critical}
            exp_annotations: {summary: "A target of bad is taken as a price, and is often zero or less."}

  - interval: 1m
    input_series:
      - {series: 'tickcast_snapshots_total{pipeline="bad",result="failed"}', values: '0+1x5'}
      - {series: 'tickcast_snapshots_total{pipeline="good",result="failed"}', values: '0x5'}
      - {series: 'tickcast_snapshots_total{pipeline="good",result="saved"}', values: '0+1x5'}
    alert_rule_test:
      - alertname: TickcastSnapshotsFailing
        eval_time: 5m
        exp_alerts:
          - exp_labels: {pipeline: bad, severity: warning}
            exp_annotations: {summary: "Snapshots of bad cannot be saved."}

  - interval: 1m
    input_series:
      - {series: 'tickcast_last_tick_timestamp_seconds{pipeline="bad"}', values: '0+60x90'}
      - {series: 'tickcast_last_tick_timestamp_seconds{pipeline="good"}', values: '0x90'}
      - {series: 'tickcast_last_snapshot_timestamp_seconds{pipeline="bad"}', values: '0x90'}
      - {series: 'tickcast_last_snapshot_timestamp_seconds{pipeline="good"}', values: '0x90'}
    alert_rule_test:
      - alertname: TickcastSnapshotOld
        eval_time: 80m
        exp_alerts:
          - exp_labels: {pipeline: bad, severity: warning}
            exp_annotations: {summary: "The last snapshot of bad is over an hour behind its last tick."}

  - interval: 1m
    input_series:
      - {series: 'tickcast_var_hit_ratio{pipeline="bad",target="SPX",horizon="1",level="0.01"}', values: '0.04'}
      - {series: 'tickcast_var_hit_ratio{pipeline="good",target="SPX",horizon="1",level="0.01"}', values: '0.036'}
      - {series: 'tickcast_window_outcomes{pipeline="bad",target="SPX",horizon="1"}', values: '250'}
      - {series: 'tickcast_window_outcomes{pipeline="good",target="SPX",horizon="1"}', values: '250'}
      - {series: 'tickcast_var_hit_ratio{pipeline="young",target="SPX",horizon="1",level="0.01"}', values: '0.1'}
      - {series: 'tickcast_window_outcomes{pipeline="young",target="SPX",horizon="1"}', values: '10'}
    alert_rule_test:
      - alertname: TickcastVarBreached
        eval_time: 0m
        exp_alerts:
          - exp_labels: {pipeline: bad, target: SPX, severity: warning}
            exp_annotations: {summary: "The 1% VaR of bad is hit at least four times too often."}

  - interval: 1m
    input_series:
      - {series: 'tickcast_log_score{pipeline="bad",target="SPX",horizon="1",model="combined"}', values: '-1.5x70'}
      - {series: 'tickcast_log_score{pipeline="good",target="SPX",horizon="1",model="combined"}', values: '-1.25x70'}
      - {series: 'tickcast_log_score{pipeline="bad",target="SPX",horizon="1",model="garch"}', values: '-1.2x70'}
      - {series: 'tickcast_log_score{pipeline="good",target="SPX",horizon="1",model="garch"}', values: '-1.2x70'}
      - {series: 'tickcast_window_outcomes{pipeline="bad",target="SPX",horizon="1"}', values: '250x70'}
      - {series: 'tickcast_window_outcomes{pipeline="good",target="SPX",horizon="1"}', values: '250x70'}
    alert_rule_test:
      - alertname: TickcastCombinationBehind
        eval_time: 65m
        exp_alerts:
          - exp_labels: {pipeline: bad, target: SPX, horizon: "1", severity: info}
            exp_annotations: {summary: "A single model scores clearly better than what bad publishes."}

  - interval: 1m
    input_series:
      - {series: 'tickcast_effective_sample_size{pipeline="bad",target="SPX",horizon="1",model="combined"}', values: '2x70'}
      - {series: 'tickcast_effective_sample_size{pipeline="good",target="SPX",horizon="1",model="combined"}', values: '900x60 2x10'}
    alert_rule_test:
      - alertname: TickcastFilterDegenerate
        eval_time: 65m
        exp_alerts:
          - exp_labels: {pipeline: bad, target: SPX, model: combined, severity: info}
            exp_annotations: {summary: "The weights of bad rest on a handful of draws."}

  - interval: 1m
    input_series:
      - {series: 'tickcast_set_aside_total{pipeline="bad",cause="failed_fit"}', values: '0+1x60'}
      - {series: 'tickcast_set_aside_total{pipeline="good",cause="failed_fit"}', values: '0x30 1x30'}
    alert_rule_test:
      - alertname: TickcastFitsFailing
        eval_time: 1h
        exp_alerts:
          - exp_labels: {pipeline: bad, severity: info}
            exp_annotations: {summary: "Refits fail in bad."}

  - interval: 1m
    input_series:
      - {series: 'tickcast_book_limit_use_ratio{pipeline="book",book="bad"}', values: '0.9x8 1.1x2'}
      - {series: 'tickcast_book_limit_use_ratio{pipeline="book",book="good"}', values: '1x10'}
      - {series: 'tickcast_book_incomplete{pipeline="book",book="bad"}', values: '1x10'}
      - {series: 'tickcast_book_incomplete{pipeline="book",book="good"}', values: '0x8 1x2'}
    alert_rule_test:
      - alertname: TickcastLimitBreached
        eval_time: 10m
        exp_alerts:
          - exp_labels: {pipeline: book, book: bad, severity: critical}
            exp_annotations: {summary: "The book bad is over its risk limit."}
      - alertname: TickcastBookIncomplete
        eval_time: 10m
        exp_alerts:
          - exp_labels: {pipeline: book, book: bad, severity: warning}
            exp_annotations: {summary: "The risk of bad leaves out a position that has no price."}
