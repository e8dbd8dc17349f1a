{{- define "gristmill.databaseContainer" -}}
args: [postgres, -c, max_connections=300]
env:
  - {name: POSTGRES_USER, value: gristmill}
  {{- include "gristmill.fromSecret" (list "POSTGRES_PASSWORD" (include "gristmill.name" .) "database-password") | nindent 2 }}
  # A folder of its own, since the volume's belongs to root.
  - {name: PGDATA, value: /data/postgres}
{{- end }}

{{- define "gristmill.redisContainer" -}}
command: [redis-server, --bind, 0.0.0.0, --dir, /data, --requirepass, $(PASSWORD)]
env:
  {{- include "gristmill.fromSecret" (list "PASSWORD" (include "gristmill.name" .) "redis-password") | nindent 2 }}
{{- end }}

{{- define "gristmill.storageContainer" -}}
{{- /* It makes the bucket when the first file is put. Only its S3 port asks for a key, so the others stay on loopback. */ -}}
command: [weed, server, -dir=/data, -ip=127.0.0.1, -s3, -s3.ip.bind=0.0.0.0, -s3.port.iceberg=0,
  -master.peers=none, -master.volumeSizeLimitMB=256, -volume.max=0, -volume.preStopSeconds=1]
env:
  {{- range list "AWS_ACCESS_KEY_ID" "AWS_SECRET_ACCESS_KEY" }}
  {{- include "gristmill.fromSecret" (list . (include "gristmill.name" $) .) | nindent 2 }}
  {{- end }}
{{- end }}

{{- if not .Values.database.existingSecret }}
---
{{ include "gristmill.server" (dict "root" . "component" "database" "builtin" .Values.database.builtin "user" 999 "port" 5432 "sockets" "/var/run/postgresql" "container" (include "gristmill.databaseContainer" .)) }}
{{- end }}
{{- if not .Values.redis.existingSecret }}
---
{{ include "gristmill.server" (dict "root" . "component" "redis" "builtin" .Values.redis.builtin "user" 999 "port" 6379 "container" (include "gristmill.redisContainer" .)) }}
{{- end }}
{{- if not .Values.storage.url }}
---
{{ include "gristmill.server" (dict "root" . "component" "storage" "builtin" .Values.storage.builtin "user" 1000 "port" 8333 "container" (include "gristmill.storageContainer" .)) }}
{{- end }}
