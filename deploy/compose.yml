# The four roles and all that they need, on one machine. docs/operations.md says how to start it.
name: gristmill

x-role: &role
  image: gristmill:0.1.0
  pull_policy: never
  init: true
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  # Twice the setting `grace`, and 5 seconds.
  stop_grace_period: 125s
  tmpfs: [/tmp]
  volumes:
    - /var/lib/gristmill
    - storage:/var/lib/gristmill-storage
  depends_on:
    database: {condition: service_healthy}
    redis: {condition: service_healthy}

x-settings: &settings
  GRISTMILL_DATABASE_URL: postgres://gristmill:${DATABASE_PASSWORD:?write deploy/.env first}@database:5432/gristmill
  GRISTMILL_REDIS_URL: redis://redis:6379
  GRISTMILL_STORAGE_URL: file:///var/lib/gristmill-storage
  GRISTMILL_SECRET_KEY: ${SECRET_KEY:?write deploy/.env first}
  GRISTMILL_ADMIN_TOKEN: ${ADMIN_TOKEN:?write deploy/.env first}
  GRISTMILL_COMMAND_ADDR: 0.0.0.0:5123
  GRISTMILL_DATA_ADDR: 0.0.0.0:5323
  GRISTMILL_SCHEDULER_ADDR: 0.0.0.0:5523
  GRISTMILL_WORKER_ADDR: 0.0.0.0:5523
  GRISTMILL_METRICS_ADDR: 0.0.0.0:9464
  GRISTMILL_GRACE: "60"
  # Ports are published on this machine's loopback only.
  GRISTMILL_ALLOW_PLAINTEXT: "true"

services:
  command-gateway:
    <<: *role
    build: {context: .., dockerfile: deploy/Dockerfile}
    command: [serve, command-gateway, --module, /usr/share/gristmill/modules/orchard]
    environment: *settings
    ports: ["127.0.0.1:5123:5123"]

  data-gateway:
    <<: *role
    command: [serve, data-gateway]
    environment: *settings
    ports: ["127.0.0.1:5323:5323"]

  scheduler:
    <<: *role
    command: [serve, scheduler]
    environment: *settings

  worker:
    <<: *role
    command: [serve, worker]
    # It refuses apps until it may make their sandboxes:
    # security_opt: [seccomp=unconfined, apparmor=unconfined, systempaths=unconfined]
    environment: *settings

  database:
    image: postgres:17-bookworm
    restart: unless-stopped
    environment:
      POSTGRES_USER: gristmill
      POSTGRES_PASSWORD: ${DATABASE_PASSWORD}
    volumes: ["database:/var/lib/postgresql/data"]
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, gristmill]
      interval: 2s
      retries: 60

  redis:
    image: redis:7.2-bookworm
    restart: unless-stopped
    command: [redis-server, --bind, 0.0.0.0, --protected-mode, "no", --save, ""]
    healthcheck:
      test: [CMD, redis-cli, ping]
      interval: 2s

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    volumes: ["./prometheus:/etc/prometheus:ro", "prometheus:/prometheus"]
    ports: ["127.0.0.1:9090:9090"]

  grafana:
    image: grafana/grafana:12.1.1
    restart: unless-stopped
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?write deploy/.env first}
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/gristmill-overview.json
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
    ports: ["127.0.0.1:3000:3000"]

volumes:
  database:
  storage:
  prometheus:
