# The one source of holdline's alerts, for every tenant that a Prometheus scrapes
# as job "holdline", at least every 30 s. After a change, run
# deploy/kubernetes/components/alerts/generate.sh.
groups:
  - name: holdline-upstream
    rules:
      # Spare pods export 0, and only the leader polls, so one connected pod is enough.
      - alert: HoldlineFeedDown
        expr: max by (tenant, platform) (holdline_upstream_connected) == 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: 'No pod of {{ $labels.tenant }} is receiving all of {{ $labels.platform }}. Events are being missed.'
          runbook: docs/runbook.md#holdlinefeeddown

      - alert: HoldlineLeaderFeedDown
        expr: |-
          max by (tenant, platform) (holdline_upstream_connected and on (tenant, instance) holdline_leader == 1) == 0
          and
          max by (tenant, platform) (holdline_upstream_connected) == 1
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: 'The leader of {{ $labels.tenant }} is not receiving all of {{ $labels.platform }}, although another pod is.'
          runbook: docs/runbook.md#holdlineleaderfeeddown

      - alert: HoldlineNoLeader
        expr: group by (tenant) (holdline_build_info) unless on (tenant) holdline_leader == 1
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: 'No pod of {{ $labels.tenant }} is writing events to the log.'
          runbook: docs/runbook.md#holdlinenoleader

      # A lone pod has no standby by design. One is expected where two pods may ingest, or where
      # there was one for an hour of the last day, since its pod may be gone.
      - alert: HoldlineNoHotStandby
        expr: |-
          (
            count by (tenant) (holdline_build_info{role!="gateway"}) >= 2
            or
            sum_over_time(max by (tenant) (holdline_standby_hot)[1d:5m]) >= 12
          )
          and on (tenant) holdline_leader == 1
          unless on (tenant) holdline_standby_hot == 1
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.tenant }} has no hot standby. Losing the leader now would lose events.'
          runbook: docs/runbook.md#holdlinenohotstandby

      # Counts minutes, not disconnects: one blip that ends every channel at once is not flapping. A
      # blip shows in two steps, so 8 is about four blips in half an hour.
      - alert: HoldlineFeedFlapping
        expr: |-
          count_over_time(
            (sum by (tenant, platform) (increase(holdline_upstream_disconnects_total[2m])) > 0)[30m:1m]
          ) >= 8
        labels:
          severity: warning
        annotations:
          summary: 'Links of {{ $labels.tenant }} to {{ $labels.platform }} keep dropping.'
          runbook: docs/runbook.md#holdlinefeedflapping

      - alert: HoldlineRetriesExhausted
        expr: max by (tenant, platform) (holdline_upstream_exhausted) == 1
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: 'A {{ $labels.platform }} feed of {{ $labels.tenant }} has failed five times in a row, and keeps trying.'
          runbook: docs/runbook.md#holdlineretriesexhausted

      - alert: HoldlineBreakerOpen
        expr: max by (tenant, platform) (holdline_breaker_open) == 1
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.platform }} is throttling {{ $labels.tenant }}, so no request goes to it.'
          runbook: docs/runbook.md#holdlinebreakeropen

      - alert: HoldlineLoginFailing
        expr: max by (tenant, platform) (holdline_upstream_login_failing) == 1
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: '{{ $labels.platform }} refuses the credentials of {{ $labels.tenant }}.'
          runbook: docs/runbook.md#holdlineloginfailing

      - alert: HoldlineTopicsRejected
        expr: max by (tenant, platform) (holdline_upstream_topics{state="rejected"}) > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.platform }} rejects {{ $value }} topics of {{ $labels.tenant }}.'
          runbook: docs/runbook.md#holdlinetopicsrejected

      - alert: HoldlineOverCapacity
        expr: max by (tenant, platform) (holdline_upstream_over_capacity) == 1
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.tenant }} has more topics than its {{ $labels.platform }} channels can hold.'
          runbook: docs/runbook.md#holdlineovercapacity

      # A timestamp, because a restarted pod writes its GAP before the first scrape, where
      # increase() cannot see it.
      - alert: HoldlineGapWritten
        expr: time() - (max by (tenant, platform) (max_over_time(holdline_last_gap_timestamp_seconds[15m])) > 0) < 900
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.tenant }} may have missed {{ $labels.platform }} events, and told its consumers with a GAP.'
          runbook: docs/runbook.md#holdlinegapwritten

  - name: holdline-log
    rules:
      - alert: HoldlineLogUnreachable
        expr: count by (tenant) (holdline_log_reachable == 0)
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: '{{ $value }} of the pods of {{ $labels.tenant }} cannot use the log.'
          runbook: docs/runbook.md#holdlinelogunreachable

      - alert: HoldlineBufferFilling
        expr: max by (tenant) (holdline_buffer_bytes / holdline_buffer_max_bytes) > 0.5
        for: 30s
        labels:
          severity: critical
        annotations:
          summary: 'The buffer of {{ $labels.tenant }} is {{ $value | humanizePercentage }} full. Once it is full, events are dropped.'
          runbook: docs/runbook.md#holdlinebufferfilling

      # A young log is short too, but it is not full.
      - alert: HoldlineRetentionShort
        expr: |-
          min by (tenant) (
            holdline_log_oldest_age_seconds < 0.9 * holdline_log_retention_seconds
            and
            holdline_log_bytes > 0.95 * holdline_log_max_bytes
          )
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: 'The log of {{ $labels.tenant }} is full, and reaches back only {{ $value | humanizeDuration }}.'
          runbook: docs/runbook.md#holdlineretentionshort

  - name: holdline-connections
    rules:
      - alert: HoldlineSlowHeartbeats
        expr: |-
          histogram_quantile(0.9,
            sum by (tenant, platform, le) (rate(holdline_heartbeat_rtt_seconds_bucket{direction="upstream"}[5m]))
          ) > 1
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: 'Pongs from {{ $labels.platform }} to {{ $labels.tenant }} take over a second.'
          runbook: docs/runbook.md#holdlineslowheartbeats

      - alert: HoldlineResumesRefused
        expr: sum by (tenant, result) (increase(holdline_resumes_total{result!="ok"}[15m])) > 0
        labels:
          severity: warning
        annotations:
          summary: 'Consumers of {{ $labels.tenant }} could not resume: their cursors were {{ $labels.result }}.'
          runbook: docs/runbook.md#holdlineresumesrefused

      - alert: HoldlineConnectionsNearLimit
        expr: max by (tenant) (websocket_active_connections / holdline_consumer_max_connections) > 0.9
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: 'A pod of {{ $labels.tenant }} holds {{ $value | humanizePercentage }} of the consumers that it admits.'
          runbook: docs/runbook.md#holdlineconnectionsnearlimit

      # The counter rises only in a pod's last seconds, so its last value is the increase. Among
      # thousands of consumers a few are always asleep; 1% is more than that.
      - alert: HoldlineForcedDrain
        expr: |-
          sum by (tenant) (
            max_over_time(holdline_drain_forced_total[15m]) > 0.01 * max_over_time(websocket_active_connections[30m])
          )
        labels:
          severity: warning
        annotations:
          summary: 'A drain cut off {{ $value }} consumers of {{ $labels.tenant }}.'
          runbook: docs/runbook.md#holdlineforceddrain

  - name: holdline-targets
    rules:
      # A tenant is expected if it has a target or was seen in the last day. With no tenant known at
      # all, the alert has no tenant label.
      - alert: HoldlineTargetAbsent
        expr: |-
          (
            group by (tenant) (up{job="holdline"})
            or
            group by (tenant) (last_over_time(holdline_build_info[1d]))
            or
            (absent(holdline_build_info) unless on () (up{job="holdline"} or last_over_time(holdline_build_info[1d])))
          )
          unless on (tenant) holdline_build_info
        for: 3m
        labels:
          severity: critical
        annotations:
          summary: 'Prometheus scrapes no pod of {{ or $labels.tenant "any tenant" }}, so the other alerts are blind.'
          runbook: docs/runbook.md#holdlinetargetabsent
