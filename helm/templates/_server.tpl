{{/* One of the servers that a default install brings. It takes a dict of root, component, builtin, user, port, container, and perhaps sockets. */}}
{{- define "gristmill.server" -}}
{{- $this := list .root .component -}}
apiVersion: v1
kind: Service
metadata:
  {{- include "gristmill.metadata" $this | nindent 2 }}
spec:
  selector:
    {{- include "gristmill.selector" $this | nindent 4 }}
  ports:
    - {name: service, port: {{ .port }}, targetPort: service}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  {{- include "gristmill.metadata" $this | nindent 2 }}
spec:
  serviceName: {{ include "gristmill.name" .root }}-{{ .component }}
  replicas: 1
  selector:
    matchLabels:
      {{- include "gristmill.selector" $this | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "gristmill.selector" $this | nindent 8 }}
    spec:
      {{- include "gristmill.restrictedPod" .user | nindent 6 }}
      {{- include "gristmill.pullSecrets" .root | nindent 6 }}
      terminationGracePeriodSeconds: 60
      containers:
        - name: {{ .component }}
          image: {{ quote .builtin.image }}
          {{- .container | nindent 10 }}
          ports:
            - {name: service, containerPort: {{ .port }}}
          startupProbe: {tcpSocket: {port: service}, periodSeconds: 2, failureThreshold: 900}
          livenessProbe: {tcpSocket: {port: service}, timeoutSeconds: 5, failureThreshold: 6}
          readinessProbe: {tcpSocket: {port: service}, periodSeconds: 5}
          resources: {{ toJson .builtin.resources }}
          {{- include "gristmill.restrictedContainer" . | nindent 10 }}
          volumeMounts:
            - {name: data, mountPath: /data}
            - {name: tmp, mountPath: /tmp}
            {{- with .sockets }}
            - {name: tmp, mountPath: {{ . }}, subPath: sockets}
            {{- end }}
      volumes:
        - {name: tmp, emptyDir: {}}
  volumeClaimTemplates:
    - metadata: {name: data}
      spec:
        accessModes: [ReadWriteOnce]
        {{- with .builtin.storageClass }}
        storageClassName: {{ quote . }}
        {{- end }}
        resources:
          requests: {storage: {{ quote .builtin.size }}}
{{- end -}}
