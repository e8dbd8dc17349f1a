groups:
  - name: gristmill
    rules:
      - alert: GristmillNoLeader
        expr: count by (namespace) (gristmill_build_info) unless on (namespace) (gristmill_leader == 1)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No scheduler leads, so no job starts and no schedule fires
          runbook: docs/alerts.md#gristmillnoleader

      - alert: GristmillBacklogOld
        expr: max by (namespace, queue) (gristmill_queue_oldest_wait_seconds) > 900
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: A job has waited over 15 minutes in the queue {{ $labels.queue }}
          runbook: docs/alerts.md#gristmillbacklogold

      - alert: GristmillNoWorker
        expr: |
          max by (namespace, queue) (gristmill_queue_jobs{state="queued"}) > 0
          and max by (namespace, queue) (gristmill_queue_workers) == 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: Jobs wait in the queue {{ $labels.queue }}, and it has no worker
          runbook: docs/alerts.md#gristmillnoworker

      - alert: GristmillJobsFailing
        expr: |
          sum by (namespace, queue) (increase(gristmill_jobs_total{outcome="failed"}[30m]))
          / sum by (namespace, queue) (increase(gristmill_jobs_total[30m])) > 0.1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Over a tenth of the jobs in the queue {{ $labels.queue }} fail
          runbook: docs/alerts.md#gristmilljobsfailing

      - alert: GristmillSchedulesLate
        expr: max by (namespace) (gristmill_schedule_lag_seconds) > 120
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: A schedule is over 2 minutes past its time
          runbook: docs/alerts.md#gristmillscheduleslate

      - alert: GristmillRequestErrors
        expr: |
          sum by (namespace, api) (rate(gristmill_request_duration_seconds_count{status=~"5.."}[5m]))
          / sum by (namespace, api) (rate(gristmill_request_duration_seconds_count[5m])) > 0.02
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Over 2% of the requests to the {{ $labels.api }} API fail on the server
          runbook: docs/alerts.md#gristmillrequesterrors

      - alert: GristmillSlowReplies
        expr: histogram_quantile(0.95, sum by (namespace, le) (rate(gristmill_request_duration_seconds_bucket{api="data"}[5m]))) > 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: One in twenty replies of the data API takes over a second to begin
          runbook: docs/alerts.md#gristmillslowreplies

      - alert: GristmillDown
        expr: absent(gristmill_build_info)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: No Gristmill process is being scraped
          runbook: docs/alerts.md#gristmilldown
