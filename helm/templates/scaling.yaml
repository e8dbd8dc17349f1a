{{- $name := include "gristmill.name" . }}
{{- range (include "gristmill.workloads" . | fromYaml).all }}
{{- $this := list $ .component }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  {{- include "gristmill.metadata" $this | nindent 2 }}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      {{- include "gristmill.selector" $this | nindent 6 }}
{{- if dig "keda" "enabled" false . }}
---
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  {{- include "gristmill.metadata" $this | nindent 2 }}
spec:
  scaleTargetRef: {name: {{ $name }}-{{ .component }}}
  minReplicaCount: {{ .keda.minReplicas }}
  maxReplicaCount: {{ .keda.maxReplicas }}
  cooldownPeriod: {{ .keda.cooldownSeconds }}
  pollingInterval: 10
  # Its own choice of name could be too long.
  advanced:
    horizontalPodAutoscalerConfig: {name: {{ $name }}-{{ .component }}}
  triggers:
    # Running jobs count too, so that a busy worker is not taken for a spare one.
    - type: metrics-api
      metadata:
        url: http://{{ $name }}-scheduler.{{ $.Release.Namespace }}.svc:9464/-/backlog/{{ .type }}
        valueLocation: jobs
        targetValue: {{ quote .concurrency }}
{{- else if .autoscaling.enabled }}
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  {{- include "gristmill.metadata" $this | nindent 2 }}
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: {{ $name }}-{{ .component }}}
  minReplicas: {{ .autoscaling.minReplicas }}
  maxReplicas: {{ .autoscaling.maxReplicas }}
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: {type: Utilization, averageUtilization: {{ .autoscaling.cpuPercent }}}
{{- end }}
{{- end }}
