# Outside servers and existing Secrets, with every option. The tests render it.
image: {repository: registry.example.org/gristmill, tag: "0.1.0", pullSecrets: [registry]}
modules:
  - {name: weather, git: {url: "https://git.example.org/lab.git", ref: v1.2, path: weather, existingSecret: git-login}}
  - {name: notes, configMap: {name: notes}}
secrets: {existingSecret: gristmill-keys}
database: {existingSecret: gristmill-database}
redis: {existingSecret: gristmill-redis}
storage: {url: "s3://lab-data/gristmill?region=eu-north-1", existingSecret: gristmill-s3}
settings:
  max_write_rows: 1000000
  cors_origins: ["https://a.example.org", "https://b.example.org"]
env:
  - {name: OTEL_EXPORTER_OTLP_ENDPOINT, value: "http://collector.monitoring:4318"}
dataGateway:
  autoscaling: {enabled: true}
workers:
  default:
    autoscaling: {enabled: true}
  gpu:
    concurrency: 1
    grace: 3600
    keda: {enabled: true}
    resources: {limits: {nvidia.com/gpu: 1}}
    tolerations: [{key: nvidia.com/gpu, operator: Exists}]
ingress:
  className: nginx
  rest: {host: data.example.org, tlsSecret: gristmill-tls}
  grpc: {host: grpc.example.org, tlsSecret: gristmill-tls}
networkPolicy:
  apiFrom: [{namespaceSelector: {matchLabels: {kubernetes.io/metadata.name: ingress}}}]
monitoring:
  serviceMonitor: {enabled: true, labels: {release: prometheus}}
  alerts: {enabled: true, labels: {release: prometheus}}
  dashboards: {enabled: true}
