{{/* What the restricted standard asks of a pod. It takes the user's id. */}}
{{- define "gristmill.restrictedPod" -}}
automountServiceAccountToken: false
# A Service's variables would start with GRISTMILL_, as settings do.
enableServiceLinks: false
securityContext:
  runAsNonRoot: true
  runAsUser: {{ . }}
  runAsGroup: {{ . }}
  fsGroup: {{ . }}
  fsGroupChangePolicy: OnRootMismatch
  seccompProfile: {type: RuntimeDefault}
{{- end -}}

{{- define "gristmill.restrictedContainer" -}}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: {drop: [ALL]}
{{- end -}}

{{- define "gristmill.pullSecrets" -}}
imagePullSecrets: [{{ range .Values.image.pullSecrets }}{name: {{ quote . }}}, {{ end }}]
{{- end -}}

{{- define "gristmill.pod" -}}
{{ include "gristmill.restrictedPod" 10001 }}
{{ include "gristmill.pullSecrets" . }}
serviceAccountName: {{ include "gristmill.name" . }}
{{- end -}}

{{- define "gristmill.volumes" -}}
- {name: home, emptyDir: {}}
- {name: tmp, emptyDir: {}}
{{- range .Values.volumes }}
- {{ toJson . }}
{{- end }}
{{- end -}}

{{/* It ends with the list of mounts, to which more can be added. */}}
{{- define "gristmill.container" -}}
image: "{{ .Values.image.repository }}:{{ .Values.image.tag | default .Chart.AppVersion }}"
imagePullPolicy: {{ .Values.image.pullPolicy }}
{{ include "gristmill.restrictedContainer" . }}
{{- if .sandbox }}
  seccompProfile: {type: Unconfined}
  appArmorProfile: {type: Unconfined}
  procMount: Unmasked
{{- end }}
volumeMounts:
  - {name: home, mountPath: /var/lib/gristmill}
  - {name: tmp, mountPath: /tmp}
  {{- range .Values.volumeMounts }}
  - {{ toJson . }}
  {{- end }}
{{- end -}}

{{/* It takes (list VARIABLE SECRET KEY). */}}
{{- define "gristmill.fromSecret" -}}
- name: {{ index . 0 }}
  valueFrom:
    secretKeyRef: {name: {{ index . 1 | quote }}, key: {{ index . 2 | quote }}}
{{- end -}}

{{/* What every process of the release shares. It takes (list $ WORKLOAD). */}}
{{- define "gristmill.env" -}}
{{- $ := first . -}}
{{- $name := include "gristmill.name" $ -}}
{{ include "gristmill.fromSecret" (list "GRISTMILL_SECRET_KEY" (include "gristmill.secretName" $) "secret-key") }}
{{- with $.Values.database.existingSecret }}
{{ include "gristmill.fromSecret" (list "GRISTMILL_DATABASE_URL" . $.Values.database.key) }}
{{- else }}
{{ include "gristmill.fromSecret" (list "GRISTMILL_DATABASE_URL" $name "database-url") }}
{{- end }}
{{- with $.Values.redis.existingSecret }}
{{ include "gristmill.fromSecret" (list "GRISTMILL_REDIS_URL" . $.Values.redis.key) }}
{{- else }}
{{ include "gristmill.fromSecret" (list "GRISTMILL_REDIS_URL" $name "redis-url") }}
{{- end }}
- name: GRISTMILL_STORAGE_URL
  value: {{ $.Values.storage.url | default (printf "s3://gristmill?endpoint=http://%s-storage:8333" $name) | quote }}
{{- with ternary $name $.Values.storage.existingSecret (empty $.Values.storage.url) }}
{{ include "gristmill.fromSecret" (list "AWS_ACCESS_KEY_ID" . "AWS_ACCESS_KEY_ID") }}
{{ include "gristmill.fromSecret" (list "AWS_SECRET_ACCESS_KEY" . "AWS_SECRET_ACCESS_KEY") }}
{{- end }}
# TLS ends at the Ingress.
- {name: GRISTMILL_ALLOW_PLAINTEXT, value: "true"}
{{- range $setting, $value := mergeOverwrite (deepCopy ($.Values.settings | default dict)) (last .).settings }}
- name: GRISTMILL_{{ upper $setting }}
  {{- /* A number in a values file is a float, which would be written as 1e+06. */}}
  value: {{ kindIs "float64" $value | ternary (int64 $value) $value | toStrings | join "," | quote }}
{{- end }}
{{- range concat $.Values.env (last .).env }}
- {{ toJson . }}
{{- end }}
{{- end -}}
