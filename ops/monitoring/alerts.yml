# docs/monitoring.md says what to do about each. Test: promtool test rules alerts_test.yml
groups:
  - name: slackwater
    rules:
      - alert: SlackwaterProcessDown
        expr: up{job="slackwater"} == 0
        for: 15s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer."

      - alert: SlackwaterProcessNotReady
        expr: slackwater_process_ready == 0 unless on (job) slackwater_replication_active == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} runs, but has not caught up."

      - alert: SlackwaterCrashLoop
        expr: slackwater_crash_looping == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.process }} keeps dying."

      - alert: SlackwaterRestarted
        expr: increase(slackwater_restarts_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.process }} was restarted in the last five minutes."

      # Needs no supervisor, so it holds under any process manager.
      - alert: SlackwaterKeepsRestarting
        expr: changes(slackwater_process_start_time_seconds[30m]) >= 3
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has started three times in half an hour."

      - alert: SlackwaterClockJumped
        expr: >-
          abs(slackwater_clock_lead_seconds) > 1
          or increase(slackwater_clock_jumps_refused_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "The host's clock has jumped away from exchange time."

      - alert: SlackwaterBusErrors
        expr: increase(slackwater_bus_errors_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} met a {{ $labels.kind }} error on the bus."

      - alert: SlackwaterDiskFailing
        expr: slackwater_disk_failing == 1
        labels: {severity: critical}
        annotations:
          summary: "The disk refuses writes, so the gateway takes no messages."

      - alert: SlackwaterDiskFilling
        expr: >-
          slackwater_disk_low == 1
          or predict_linear(slackwater_disk_free_bytes[1h], 24 * 3600) < 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The data folder's disk is nearly full, or will be within a day."

      - alert: SlackwaterRetentionFailing
        expr: slackwater_retention_failing == 1
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "Old history cannot be compressed or trimmed."

      - alert: SlackwaterOverloaded
        expr: avg_over_time(slackwater_intake_stopped[1m]) > 0.5
        for: 30s
        labels: {severity: warning}
        annotations:
          summary: "Senders are held back more than half of the time."

      - alert: SlackwaterConsumerBehind
        expr: slackwater_consumer_lag_batches > 2000
        for: 30s
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.consumer }} is over 2,000 batches behind."

      - alert: SlackwaterStalled
        expr: >-
          slackwater_queue_depth_messages{queue="unreleased"} > 0
          and ignoring (queue) rate(slackwater_answer_latency_seconds_count[30s]) == 0
          unless on (job) slackwater_replication_active == 0
        for: 15s
        labels: {severity: critical}
        annotations:
          summary: "Messages wait, and none is answered."

      - alert: SlackwaterJournalSyncSlow
        expr: histogram_quantile(0.99, rate(slackwater_journal_sync_seconds_bucket[1m])) > 0.05
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "One journal sync in a hundred takes over 50 ms."

      - alert: SlackwaterAnswersSlow
        expr: histogram_quantile(0.99, rate(slackwater_answer_latency_seconds_bucket[1m])) > 0.1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "One answer in a hundred takes over 100 ms."

      - alert: SlackwaterManyRejects
        expr: >-
          sum without (reason) (rate(slackwater_rejects_total[1m]))
          > 0.2 * rate(slackwater_messages_total[1m]) + 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "Over a fifth of all messages are refused."

      - alert: SlackwaterReaderCutOff
        expr: increase(slackwater_disconnects_total{reason="too_slow"}[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cut off a client that had stopped reading."

      - alert: SlackwaterRecordingFailing
        expr: slackwater_feed_recording_failing == 1
        labels: {severity: warning}
        annotations:
          summary: "The feeds cannot be recorded to disk."

      - alert: SlackwaterReplicationFailing
        expr: slackwater_replication_failing == 1
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "The replicated log cannot be read, written or purged."
