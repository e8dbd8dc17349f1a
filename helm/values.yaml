image:
  # Build it from deploy/Dockerfile, and push it where the cluster can pull it.
  repository: gristmill
  # The chart's appVersion, if empty.
  tag: ""
  pullPolicy: IfNotPresent
  pullSecrets: []

# Each has a name, and one of `image`, `configMap` and `git`:
#   - {name: weather, image: /opt/modules/weather}
#   - {name: weather, configMap: {name: weather, items: [{key: main.yml, path: spec/main.yml}]}}
#   - {name: weather, git: {url: https://git.example.org/lab.git, ref: v1.2, path: weather, existingSecret: git-login}}
# The Secret of a git URL holds `username` and `password`.
modules:
  - name: orchard
    image: /usr/share/gristmill/modules/orchard
gitImage: alpine/git:2.49.1

# Any of Gristmill's settings that the chart does not make itself. Secrets belong in `env`.
settings:
  log_format: json
# For every Gristmill container, as in a pod: OTEL_EXPORTER_OTLP_ENDPOINT, or a `valueFrom`.
env: []
volumes: []
volumeMounts: []

secrets:
  # One with `secret-key` and `admin-token`, of 32 characters or more. If empty, they are generated.
  existingSecret: ""

database:
  # One whose key holds the URL of an outside PostgreSQL or MariaDB. If empty, the chart runs a PostgreSQL.
  existingSecret: ""
  key: url
  builtin:
    image: postgres:17-bookworm
    size: 8Gi
    storageClass: ""
    resources:
      requests: {cpu: 100m, memory: 256Mi}
      limits: {memory: 2Gi}

redis:
  # One whose key holds the URL of an outside Redis. If empty, the chart runs one.
  existingSecret: ""
  key: url
  builtin:
    image: redis:7.2-bookworm
    size: 1Gi
    storageClass: ""
    resources:
      requests: {cpu: 20m, memory: 32Mi}
      limits: {memory: 256Mi}

storage:
  # s3://BUCKET/PREFIX, or file:///PATH on one of `volumes` that every node can mount. If empty, the chart runs an S3 server.
  url: ""
  # One with AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY. If empty, S3 is reached as the service account.
  existingSecret: ""
  builtin:
    image: chrislusf/seaweedfs:4.18
    size: 20Gi
    storageClass: ""
    resources:
      requests: {cpu: 50m, memory: 128Mi}
      limits: {memory: 1Gi}

# What each role has unless it says otherwise. A role takes any of these keys.
defaults:
  replicas: 2
  # The seconds that running work gets when a pod is told to stop.
  grace: 20
  resources:
    requests: {cpu: 100m, memory: 96Mi}
    limits: {memory: 1Gi}
  # On CPU, in place of `replicas`.
  autoscaling:
    enabled: false
    minReplicas: 2
    maxReplicas: 8
    cpuPercent: 70
  settings: {}
  env: []
  podAnnotations: {}
  nodeSelector: {}
  tolerations: []
  affinity: {}
  priorityClassName: ""

commandGateway: {}
dataGateway: {}
scheduler: {}

# One for each worker type. A module declares those other than `default`.
workers:
  default: {}
# What each worker type has unless it says otherwise, over `defaults`.
workerDefaults:
  replicas: 1
  concurrency: 4
  grace: 300
  # A worker refuses apps unless it can make their sandboxes. This lets it, with a user namespace for the pod, an
  # unmasked /proc, and no seccomp or AppArmor profile. It needs Kubernetes 1.33, and the privileged security standard.
  sandbox: false
  autoscaling:
    minReplicas: 1
  # On backlog, in place of `replicas` and `autoscaling`. It needs KEDA.
  keda:
    enabled: false
    minReplicas: 0
    maxReplicas: 10
    # How long a queue stays empty before its last worker goes.
    cooldownSeconds: 300

# How long a gateway goes on serving once it is to stop, while its Service forgets it.
preStopSeconds: 5

serviceAccount:
  annotations: {}

service:
  type: ClusterIP
  annotations: {}

ingress:
  className: ""
  # The data API's REST routes.
  rest:
    host: ""
    tlsSecret: ""
    annotations:
      nginx.ingress.kubernetes.io/proxy-body-size: 16m
      nginx.ingress.kubernetes.io/proxy-buffering: "off"
  # The command API, and the data API's gRPC service. Most controllers need TLS for gRPC.
  grpc:
    host: ""
    tlsSecret: ""
    annotations:
      nginx.ingress.kubernetes.io/backend-protocol: GRPC
      nginx.ingress.kubernetes.io/proxy-body-size: "0"
      nginx.ingress.kubernetes.io/proxy-read-timeout: "86400"

networkPolicy:
  enabled: true
  # The peers that may call the two APIs, as in a NetworkPolicy's `from`. None means anyone.
  apiFrom: []
  # Those that may read metrics: Prometheus, and KEDA.
  metricsFrom:
    - namespaceSelector: {}

monitoring:
  # These two need the Prometheus operator.
  serviceMonitor:
    enabled: false
    interval: 30s
    labels: {}
  alerts:
    enabled: false
    labels: {}
  # ConfigMaps, for Grafana's sidecar.
  dashboards:
    enabled: false
    labels:
      grafana_dashboard: "1"
