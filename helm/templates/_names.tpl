{{/* Short enough for the longest suffix, which is a worker type's. */}}
{{- define "gristmill.name" -}}
{{- $name := contains "gristmill" .Release.Name | ternary .Release.Name (print .Release.Name "-gristmill") -}}
{{- if gt (len $name) 31 -}}
{{- $name = print (trunc 24 $name | trimSuffix "-") "-" (sha256sum $name | trunc 6) -}}
{{- end -}}
{{- $name -}}
{{- end -}}

{{/* These two take (list $ COMPONENT). With an empty component, they are of the whole release. */}}
{{- define "gristmill.selector" -}}
app.kubernetes.io/name: gristmill
app.kubernetes.io/instance: {{ (first .).Release.Name | quote }}
{{- with last . }}
app.kubernetes.io/component: {{ . }}
{{- end }}
{{- end -}}

{{- define "gristmill.metadata" -}}
{{- $ := first . -}}
name: {{ compact (list (include "gristmill.name" $) (last .)) | join "-" }}
namespace: {{ $.Release.Namespace | quote }}
labels:
  {{- include "gristmill.selector" . | nindent 2 }}
  app.kubernetes.io/version: {{ $.Chart.AppVersion | quote }}
  app.kubernetes.io/managed-by: {{ $.Release.Service }}
{{- end -}}

{{- define "gristmill.secretName" -}}
{{ .Values.secrets.existingSecret | default (include "gristmill.name" .) }}
{{- end -}}

{{/* Under `all`, each Deployment's values, with its `component`, its `role`, and what it listens on. */}}
{{- define "gristmill.workloads" -}}
all:
{{- $roles := list
  (dict "own" .Values.commandGateway "role" "command-gateway" "address" "COMMAND" "port" 5123 "isGateway" true)
  (dict "own" .Values.dataGateway "role" "data-gateway" "address" "DATA" "port" 5323 "isGateway" true)
  (dict "own" .Values.scheduler "role" "scheduler" "address" "SCHEDULER" "port" 5523) }}
{{- range $roles }}
  - {{ mergeOverwrite (deepCopy $.Values.defaults) (deepCopy (.own | default dict)) (omit . "own") (dict "component" .role) | toJson }}
{{- end }}
{{- range $type, $own := .Values.workers }}
  {{- $fixed := dict "role" "worker" "component" (print "worker-" (lower $type | replace "_" "-")) "type" $type "address" "WORKER" "port" 5523 }}
  - {{ mergeOverwrite (deepCopy $.Values.defaults) (deepCopy $.Values.workerDefaults) (deepCopy $own) $fixed | toJson }}
{{- end }}
{{- end -}}
