apiVersion: 1
providers:
  - {name: Gristmill, type: file, options: {path: /etc/grafana/dashboards}}
