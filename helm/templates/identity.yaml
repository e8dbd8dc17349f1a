{{- $name := include "gristmill.name" . }}
apiVersion: v1
kind: ServiceAccount
metadata:
  {{- include "gristmill.metadata" (list . "") | nindent 2 }}
  annotations: {{ toJson .Values.serviceAccount.annotations }}
{{- $keys := list }}
{{- if not .Values.secrets.existingSecret }}{{ $keys = concat $keys (list "secret-key" "admin-token") }}{{ end }}
{{- if not .Values.database.existingSecret }}{{ $keys = append $keys "database-password" }}{{ end }}
{{- if not .Values.redis.existingSecret }}{{ $keys = append $keys "redis-password" }}{{ end }}
{{- if not .Values.storage.url }}{{ $keys = concat $keys (list "AWS_ACCESS_KEY_ID" "AWS_SECRET_ACCESS_KEY") }}{{ end }}
{{- if $keys }}
{{- /* What was generated once is kept, even when no longer used: a volume may still need it. */}}
{{- $data := (lookup "v1" "Secret" .Release.Namespace $name).data | default dict }}
{{- range $keys }}
{{- $_ := set $data . (get $data . | default (randAlphaNum 40 | b64enc)) }}
{{- end }}
{{- with get $data "database-password" }}
{{- $_ := set $data "database-url" (printf "postgres://gristmill:%s@%s-database:5432/gristmill" (b64dec .) $name | b64enc) }}
{{- end }}
{{- with get $data "redis-password" }}
{{- $_ := set $data "redis-url" (printf "redis://:%s@%s-redis:6379" (b64dec .) $name | b64enc) }}
{{- end }}
---
apiVersion: v1
kind: Secret
metadata:
  {{- include "gristmill.metadata" (list . "") | nindent 2 }}
  annotations:
    # The volumes outlive the release, and are of no use without it.
    helm.sh/resource-policy: keep
data:
  {{- toYaml $data | nindent 2 }}
{{- end }}
