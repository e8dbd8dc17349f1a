global:
  scrape_interval: 15s
  evaluation_interval: 15s
rule_files: [alerts.yml]
scrape_configs:
  - job_name: gristmill
    # By name, so that `--scale worker=3` is followed.
    dns_sd_configs:
      - {names: [command-gateway, data-gateway, scheduler, worker], type: A, port: 9464}
