# For `promtool test rules`. Each alert is quiet at first, and then fires for the namespace `bad` alone.
rule_files: [alerts.yml]
evaluation_interval: 1m
tests:
  - interval: 1m
    input_series:
      - {series: 'gristmill_build_info{namespace="bad"}', values: 1x40}
      - {series: 'gristmill_build_info{namespace="good"}', values: 1x40}
      - {series: 'gristmill_leader{namespace="bad"}', values: 0x40}
      - {series: 'gristmill_leader{namespace="good"}', values: 1x40}
      - {series: 'gristmill_leader{namespace="good", pod="standby"}', values: 0x40}
    alert_rule_test:
      - {alertname: GristmillNoLeader, eval_time: 1m, exp_alerts: []}
      - alertname: GristmillNoLeader
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: critical, namespace: bad}
            exp_annotations:
              summary: No scheduler leads, so no job starts and no schedule fires
              runbook: docs/alerts.md#gristmillnoleader

  - interval: 1m
    input_series:
      - {series: 'gristmill_queue_oldest_wait_seconds{namespace="bad", queue="gpu"}', values: 0+60x40}
      - {series: 'gristmill_queue_oldest_wait_seconds{namespace="good", queue="gpu"}', values: 800x40}
    alert_rule_test:
      - {alertname: GristmillBacklogOld, eval_time: 1m, exp_alerts: []}
      - alertname: GristmillBacklogOld
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: warning, namespace: bad, queue: gpu}
            exp_annotations:
              summary: A job has waited over 15 minutes in the queue gpu
              runbook: docs/alerts.md#gristmillbacklogold

  - interval: 1m
    input_series:
      - {series: 'gristmill_queue_jobs{namespace="bad", queue="gpu", state="queued"}', values: 1x40}
      - {series: 'gristmill_queue_jobs{namespace="good", queue="gpu", state="queued"}', values: 0x40}
      - {series: 'gristmill_queue_workers{namespace="bad", queue="gpu"}', values: 0x40}
      - {series: 'gristmill_queue_workers{namespace="good", queue="gpu"}', values: 0x40}
      - {series: 'gristmill_queue_jobs{namespace="good", queue="default", state="queued"}', values: 9x40}
      - {series: 'gristmill_queue_workers{namespace="good", queue="default"}', values: 1x40}
    alert_rule_test:
      - {alertname: GristmillNoWorker, eval_time: 1m, exp_alerts: []}
      - alertname: GristmillNoWorker
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: critical, namespace: bad, queue: gpu}
            exp_annotations:
              summary: Jobs wait in the queue gpu, and it has no worker
              runbook: docs/alerts.md#gristmillnoworker

  - interval: 1m
    input_series:
      - {series: 'gristmill_jobs_total{namespace="bad", queue="gpu", outcome="failed"}', values: 0+2x40}
      - {series: 'gristmill_jobs_total{namespace="good", queue="gpu", outcome="failed"}', values: 0+1x40}
      - {series: 'gristmill_jobs_total{namespace="bad", queue="gpu", outcome="succeeded"}', values: 0+10x40}
      - {series: 'gristmill_jobs_total{namespace="good", queue="gpu", outcome="succeeded"}', values: 0+10x40}
    alert_rule_test:
      - {alertname: GristmillJobsFailing, eval_time: 1m, exp_alerts: []}
      - alertname: GristmillJobsFailing
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: warning, namespace: bad, queue: gpu}
            exp_annotations:
              summary: Over a tenth of the jobs in the queue gpu fail
              runbook: docs/alerts.md#gristmilljobsfailing

  - interval: 1m
    input_series:
      - {series: 'gristmill_schedule_lag_seconds{namespace="bad"}', values: 0+60x40}
      - {series: 'gristmill_schedule_lag_seconds{namespace="good"}', values: 1x40}
    alert_rule_test:
      - {alertname: GristmillSchedulesLate, eval_time: 1m, exp_alerts: []}
      - alertname: GristmillSchedulesLate
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: warning, namespace: bad}
            exp_annotations:
              summary: A schedule is over 2 minutes past its time
              runbook: docs/alerts.md#gristmillscheduleslate

  - interval: 1m
    input_series:
      - {series: 'gristmill_request_duration_seconds_count{namespace="bad", api="data", status="503"}', values: 0+3x40}
      - {series: 'gristmill_request_duration_seconds_count{namespace="good", api="data", status="503"}', values: 0+1x40}
      - {series: 'gristmill_request_duration_seconds_count{namespace="bad", api="data", status="404"}', values: 0+100x40}
      - {series: 'gristmill_request_duration_seconds_count{namespace="good", api="data", status="404"}', values: 0+100x40}
    alert_rule_test:
      - {alertname: GristmillRequestErrors, eval_time: 1m, exp_alerts: []}
      - alertname: GristmillRequestErrors
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: critical, namespace: bad, api: data}
            exp_annotations:
              summary: Over 2% of the requests to the data API fail on the server
              runbook: docs/alerts.md#gristmillrequesterrors

  - interval: 1m
    input_series:
      - {series: 'gristmill_request_duration_seconds_bucket{namespace="bad", api="data", le="1"}', values: 0+90x40}
      - {series: 'gristmill_request_duration_seconds_bucket{namespace="good", api="data", le="1"}', values: 0+99x40}
      - {series: 'gristmill_request_duration_seconds_bucket{namespace="bad", api="data", le="5"}', values: 0+100x40}
      - {series: 'gristmill_request_duration_seconds_bucket{namespace="good", api="data", le="5"}', values: 0+100x40}
      - {series: 'gristmill_request_duration_seconds_bucket{namespace="bad", api="data", le="+Inf"}', values: 0+100x40}
      - {series: 'gristmill_request_duration_seconds_bucket{namespace="good", api="data", le="+Inf"}', values: 0+100x40}
    alert_rule_test:
      - {alertname: GristmillSlowReplies, eval_time: 1m, exp_alerts: []}
      - alertname: GristmillSlowReplies
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: warning, namespace: bad}
            exp_annotations:
              summary: One in twenty replies of the data API takes over a second to begin
              runbook: docs/alerts.md#gristmillslowreplies

  - interval: 1m
    input_series:
      - {series: 'gristmill_build_info', values: 1x10 stale}
    alert_rule_test:
      - {alertname: GristmillDown, eval_time: 1m, exp_alerts: []}
      - alertname: GristmillDown
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: No Gristmill process is being scraped
              runbook: docs/alerts.md#gristmilldown
