{{- $name := include "gristmill.name" . }}
apiVersion: v1
kind: Pod
metadata:
  {{- include "gristmill.metadata" (list . "test") | nindent 2 }}
    gristmill/role: test
  annotations:
    helm.sh/hook: test
    helm.sh/hook-delete-policy: before-hook-creation
spec:
  {{- include "gristmill.pod" . | nindent 2 }}
  restartPolicy: Never
  activeDeadlineSeconds: 600
  nodeSelector: {{ toJson .Values.defaults.nodeSelector }}
  tolerations: {{ toJson .Values.defaults.tolerations }}
  initContainers:
    - name: doctor
      args: [doctor]
      env:
        {{- include "gristmill.env" (list . .Values.defaults) | nindent 8 }}
      resources: {{ toJson .Values.defaults.resources }}
      {{- include "gristmill.container" . | nindent 6 }}
  containers:
    # A job that passes through a gateway, the scheduler, Redis and a worker.
    - name: job
      args: [core, task, core, echo, text=working]
      env:
        - {name: GRISTMILL_URL, value: "http://{{ $name }}-command-gateway:5123"}
        - {name: GRISTMILL_ALLOW_PLAINTEXT, value: "true"}
        {{- include "gristmill.fromSecret" (list "GRISTMILL_TOKEN" (include "gristmill.secretName" .) "admin-token") | nindent 8 }}
      resources: {{ toJson .Values.defaults.resources }}
      {{- include "gristmill.container" . | nindent 6 }}
  volumes:
    {{- include "gristmill.volumes" . | nindent 4 }}
