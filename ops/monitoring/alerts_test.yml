# Each alert is shown quiet, and firing. Samples are 10 s apart.
rule_files: [alerts.yml]
evaluation_interval: 10s

tests:
  - interval: 10s
    input_series:
      - series: up{job="slackwater", instance="shard-0"}
        values: 1 0 1 0x10
      - series: up{job="other", instance="db"}
        values: 0x12
    alert_rule_test:
      - {alertname: SlackwaterProcessDown, eval_time: 40s, exp_alerts: []}
      - alertname: SlackwaterProcessDown
        eval_time: 50s
        exp_alerts:
          - exp_labels: {severity: critical, job: slackwater, instance: shard-0}
            exp_annotations: {summary: "shard-0 does not answer."}

  - interval: 10s
    input_series:
      - series: slackwater_process_ready{instance="signals"}
        values: 0x4 1 0x10
    alert_rule_test:
      - {alertname: SlackwaterProcessNotReady, eval_time: 110s, exp_alerts: []}
      - alertname: SlackwaterProcessNotReady
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: warning, instance: signals}
            exp_annotations: {summary: "signals runs, but has not caught up."}

  - interval: 10s
    input_series:
      - series: slackwater_crash_looping{process="shard-1"}
        values: 0 0 1
    alert_rule_test:
      - {alertname: SlackwaterCrashLoop, eval_time: 10s, exp_alerts: []}
      - alertname: SlackwaterCrashLoop
        eval_time: 20s
        exp_alerts:
          - exp_labels: {severity: critical, process: shard-1}
            exp_annotations: {summary: "shard-1 keeps dying."}

  - interval: 10s
    input_series:
      - series: slackwater_restarts_total{process="gateway"}
        values: 0x5 1x60
    alert_rule_test:
      - {alertname: SlackwaterRestarted, eval_time: 7m, exp_alerts: []}
      - alertname: SlackwaterRestarted
        eval_time: 70s
        exp_alerts:
          - exp_labels: {severity: warning, process: gateway}
            exp_annotations: {summary: "gateway was restarted in the last five minutes."}

  - interval: 10s
    input_series:
      - series: slackwater_process_start_time_seconds{instance="shard-0"}
        values: 1x5 61x5 121x5 181x5
    alert_rule_test:
      - {alertname: SlackwaterKeepsRestarting, eval_time: 170s, exp_alerts: []}
      - alertname: SlackwaterKeepsRestarting
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: warning, instance: shard-0}
            exp_annotations: {summary: "shard-0 has started three times in half an hour."}

  - interval: 10s
    input_series:
      - series: slackwater_clock_lead_seconds{instance="lasting"}
        values: 0 0.5 -90
      - series: slackwater_clock_jumps_refused_total{instance="brief"}
        values: 0 0 1
    alert_rule_test:
      - {alertname: SlackwaterClockJumped, eval_time: 10s, exp_alerts: []}
      - alertname: SlackwaterClockJumped
        eval_time: 20s
        exp_alerts:
          - exp_labels: {severity: warning, instance: lasting}
            exp_annotations: {summary: "The host's clock has jumped away from exchange time."}
          - exp_labels: {severity: warning, instance: brief}
            exp_annotations: {summary: "The host's clock has jumped away from exchange time."}

  - interval: 10s
    input_series:
      - series: slackwater_bus_errors_total{instance="gateway", kind="handshake"}
        values: 0 0 1
    alert_rule_test:
      - {alertname: SlackwaterBusErrors, eval_time: 10s, exp_alerts: []}
      - alertname: SlackwaterBusErrors
        eval_time: 20s
        exp_alerts:
          - exp_labels: {severity: warning, instance: gateway, kind: handshake}
            exp_annotations: {summary: "gateway met a handshake error on the bus."}

  - interval: 10s
    input_series:
      - series: slackwater_disk_failing
        values: 0 0 1
    alert_rule_test:
      - {alertname: SlackwaterDiskFailing, eval_time: 10s, exp_alerts: []}
      - alertname: SlackwaterDiskFailing
        eval_time: 20s
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "The disk refuses writes, so the gateway takes no messages."}

  - interval: 10s
    input_series:
      - series: slackwater_intake_stopped
        values: 0 0 1 0 0 1 0 0 1 0 0 1x12
    alert_rule_test:
      - {alertname: SlackwaterOverloaded, eval_time: 110s, exp_alerts: []}
      - alertname: SlackwaterOverloaded
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "Senders are held back more than half of the time."}

  - interval: 10s
    input_series:
      - series: slackwater_consumer_lag_batches{consumer="marketdata"}
        values: 500x5 9000 500 3000x10
    alert_rule_test:
      - {alertname: SlackwaterConsumerBehind, eval_time: 100s, exp_alerts: []}
      - alertname: SlackwaterConsumerBehind
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: warning, consumer: marketdata}
            exp_annotations: {summary: "marketdata is over 2,000 batches behind."}

  - interval: 10s
    input_series:
      - series: slackwater_queue_depth_messages{queue="unreleased"}
        values: 0x6 40x20
      - series: slackwater_answer_latency_seconds_count
        values: 0x6 100+100x6 700x14
    alert_rule_test:
      - {alertname: SlackwaterStalled, eval_time: 140s, exp_alerts: []}
      - alertname: SlackwaterStalled
        eval_time: 200s
        exp_alerts:
          - exp_labels: {severity: critical, queue: unreleased}
            exp_annotations: {summary: "Messages wait, and none is answered."}

  - interval: 10s
    input_series:
      - series: slackwater_journal_sync_seconds_bucket{le="0.05"}
        values: 0+100x12 1250+50x30
      - series: slackwater_journal_sync_seconds_bucket{le="0.1"}
        values: 0+100x60
      - series: slackwater_journal_sync_seconds_bucket{le="+Inf"}
        values: 0+100x60
    alert_rule_test:
      - {alertname: SlackwaterJournalSyncSlow, eval_time: 3m, exp_alerts: []}
      - alertname: SlackwaterJournalSyncSlow
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "One journal sync in a hundred takes over 50 ms."}

  - interval: 10s
    input_series:
      - series: slackwater_answer_latency_seconds_bucket{le="0.1"}
        values: 0+100x12 1250+50x30
      - series: slackwater_answer_latency_seconds_bucket{le="0.25"}
        values: 0+100x60
      - series: slackwater_answer_latency_seconds_bucket{le="+Inf"}
        values: 0+100x60
    alert_rule_test:
      - {alertname: SlackwaterAnswersSlow, eval_time: 3m, exp_alerts: []}
      - alertname: SlackwaterAnswersSlow
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "One answer in a hundred takes over 100 ms."}

  - interval: 10s
    input_series:
      - series: slackwater_messages_total
        values: 0+1000x60
      - series: slackwater_rejects_total{reason="bad_price"}
        values: 0+150x60
      - series: slackwater_rejects_total{reason="rate_limit"}
        values: 0x18 150+150x40
    alert_rule_test:
      - {alertname: SlackwaterManyRejects, eval_time: 3m, exp_alerts: []}
      - alertname: SlackwaterManyRejects
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "Over a fifth of all messages are refused."}

  - interval: 10s
    input_series:
      - series: slackwater_disconnects_total{instance="gateway", reason="logout"}
        values: 0+1x12
      - series: slackwater_disconnects_total{instance="gateway", reason="too_slow"}
        values: 0x5 1x6
    alert_rule_test:
      - {alertname: SlackwaterReaderCutOff, eval_time: 50s, exp_alerts: []}
      - alertname: SlackwaterReaderCutOff
        eval_time: 70s
        exp_alerts:
          - exp_labels: {severity: warning, instance: gateway, reason: too_slow}
            exp_annotations: {summary: "gateway cut off a client that had stopped reading."}

  - interval: 10s
    input_series:
      - series: slackwater_feed_recording_failing
        values: 0 0 1
    alert_rule_test:
      - {alertname: SlackwaterRecordingFailing, eval_time: 10s, exp_alerts: []}
      - alertname: SlackwaterRecordingFailing
        eval_time: 20s
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "The feeds cannot be recorded to disk."}

  # Over an hour, one disk loses 1 MB a minute of 100 GB, and the other 100 MB a minute.
  - interval: 1m
    input_series:
      - series: slackwater_disk_free_bytes{instance="slow"}
        values: 100000000000-1000000x60
      - series: slackwater_disk_free_bytes{instance="quick"}
        values: 100000000000-100000000x60
      - series: slackwater_disk_low{instance="slow"}
        values: 0x29 1x30
    alert_rule_test:
      - {alertname: SlackwaterDiskFilling, eval_time: 9m, exp_alerts: []}
      - alertname: SlackwaterDiskFilling
        eval_time: 39m
        exp_alerts:
          - exp_labels: {severity: warning, instance: quick}
            exp_annotations: &filling
              summary: "The data folder's disk is nearly full, or will be within a day."
      - alertname: SlackwaterDiskFilling
        eval_time: 41m
        exp_alerts:
          - {exp_labels: {severity: warning, instance: quick}, exp_annotations: *filling}
          - {exp_labels: {severity: warning, instance: slow}, exp_annotations: *filling}

  - interval: 1m
    input_series:
      - series: slackwater_retention_failing{instance="gateway"}
        values: 1x9 0 1x40
    alert_rule_test:
      - {alertname: SlackwaterRetentionFailing, eval_time: 40m, exp_alerts: []}
      - alertname: SlackwaterRetentionFailing
        eval_time: 42m
        exp_alerts:
          - exp_labels: {severity: warning, instance: gateway}
            exp_annotations: {summary: "Old history cannot be compressed or trimmed."}

  - interval: 10s
    input_series:
      - series: slackwater_replication_failing{instance="gateway"}
        values: 1 1 0 1x20
      - series: slackwater_replication_active{instance="gateway"}
        values: 0x23
      - series: slackwater_process_ready{instance="gateway"}
        values: 0x23
      - series: slackwater_queue_depth_messages{instance="gateway", queue="unreleased"}
        values: 5x23
      - series: slackwater_answer_latency_seconds_count{instance="gateway"}
        values: 0x23
    alert_rule_test:
      - {alertname: SlackwaterStalled, eval_time: 3m, exp_alerts: []}
      - {alertname: SlackwaterProcessNotReady, eval_time: 3m, exp_alerts: []}
      - {alertname: SlackwaterReplicationFailing, eval_time: 50s, exp_alerts: []}
      - alertname: SlackwaterReplicationFailing
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: critical, instance: gateway}
            exp_annotations: {summary: "The replicated log cannot be read, written or purged."}
