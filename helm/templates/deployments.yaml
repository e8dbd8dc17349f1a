{{- range (include "gristmill.workloads" . | fromYaml).all }}
{{- $this := list $ .component }}
{{- $hasModules := eq .role "command-gateway" }}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "gristmill.metadata" $this | nindent 2 }}
spec:
  {{- if not (or .autoscaling.enabled (dig "keda" "enabled" false .)) }}
  replicas: {{ .replicas }}
  {{- end }}
  strategy:
    rollingUpdate: {maxSurge: 1, maxUnavailable: 0}
  selector:
    matchLabels:
      {{- include "gristmill.selector" $this | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "gristmill.selector" $this | nindent 8 }}
        gristmill/role: {{ .role }}
      annotations:
        kubectl.kubernetes.io/default-container: gristmill
        {{- if $hasModules }}
        gristmill/modules: {{ include "gristmill.moduleChecksum" $ | quote }}
        {{- end }}
        {{- with .podAnnotations }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
    spec:
      {{- include "gristmill.pod" $ | nindent 6 }}
      {{- if .sandbox }}
      hostUsers: false
      {{- end }}
      # Jobs get `grace`, and then their processes get it again.
      terminationGracePeriodSeconds: {{ add (mul 2 .grace) 5 (.isGateway | default false | ternary $.Values.preStopSeconds 0) }}
      nodeSelector: {{ toJson .nodeSelector }}
      tolerations: {{ toJson .tolerations }}
      affinity: {{ toJson .affinity }}
      priorityClassName: {{ quote .priorityClassName }}
      topologySpreadConstraints:
        {{- range list "kubernetes.io/hostname" "topology.kubernetes.io/zone" }}
        - topologyKey: {{ . }}
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          matchLabelKeys: [pod-template-hash]
          labelSelector:
            matchLabels:
              {{- include "gristmill.selector" $this | nindent 14 }}
        {{- end }}
      initContainers:
        # Its log says what is missing. Gateways do without Redis.
        - name: wait
          args: [doctor, --wait, "300", database, storage{{ if not .isGateway }}, redis{{ end }}]
          env:
            {{- include "gristmill.env" (list $ .) | nindent 12 }}
          resources: {{ toJson .resources }}
          {{- include "gristmill.container" $ | nindent 10 }}
        {{- if $hasModules }}
        {{- include "gristmill.moduleFetchers" (list $ .) | nindent 8 }}
        {{- end }}
      containers:
        - name: gristmill
          args:
            - serve
            - {{ .role }}
            {{- range $hasModules | ternary $.Values.modules list }}
            - --module
            - {{ include "gristmill.moduleFolder" . | quote }}
            {{- end }}
          ports:
            - {name: service, containerPort: {{ .port }}}
            - {name: metrics, containerPort: 9464}
          env:
            - {name: GRISTMILL_{{ .address }}_ADDR, value: "0.0.0.0:{{ .port }}"}
            - {name: GRISTMILL_METRICS_ADDR, value: "0.0.0.0:9464"}
            - {name: GRISTMILL_ADVERTISE_HOST, valueFrom: {fieldRef: {fieldPath: status.podIP}}}
            - {name: GRISTMILL_GRACE, value: {{ quote .grace }}}
            {{- if .isGateway }}
            {{- include "gristmill.fromSecret" (list "GRISTMILL_ADMIN_TOKEN" (include "gristmill.secretName" $) "admin-token") | nindent 12 }}
            {{- end }}
            {{- if .type }}
            - {name: GRISTMILL_WORKER_TYPES, value: {{ quote .type }}}
            - {name: GRISTMILL_WORKER_CONCURRENCY, value: {{ quote .concurrency }}}
            {{- end }}
            {{- include "gristmill.env" (list $ .) | nindent 12 }}
          # Half an hour, since a process answers only once the tables fit its modules.
          startupProbe:
            httpGet: {path: /-/ready, port: metrics}
            periodSeconds: 2
            failureThreshold: 900
          livenessProbe:
            httpGet: {path: /-/live, port: metrics}
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /-/ready, port: metrics}
            periodSeconds: 5
            timeoutSeconds: 2
          {{- if .isGateway }}
          lifecycle:
            preStop:
              sleep: {seconds: {{ $.Values.preStopSeconds }}}
          {{- end }}
          resources: {{ toJson .resources }}
          {{- include "gristmill.container" (dict "Values" $.Values "Chart" $.Chart "sandbox" .sandbox) | nindent 10 }}
            {{- if $hasModules }}
            - {name: modules, mountPath: /modules, readOnly: true}
            {{- end }}
      volumes:
        {{- include "gristmill.volumes" $ | nindent 8 }}
        {{- if $hasModules }}
        {{- include "gristmill.moduleVolumes" $ | nindent 8 }}
        {{- end }}
{{- end }}
