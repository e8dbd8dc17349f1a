{{- range $component, $ports := dict "command-gateway" (dict "grpc" 5123) "data-gateway" (dict "http" 5323 "grpc" 5324) }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "gristmill.metadata" (list $ $component) | nindent 2 }}
  annotations: {{ toJson $.Values.service.annotations }}
spec:
  type: {{ $.Values.service.type }}
  selector:
    {{- include "gristmill.selector" (list $ $component) | nindent 4 }}
  # Each takes REST and gRPC alike. The names tell a proxy which HTTP to speak.
  ports:
    {{- range $name, $port := $ports }}
    - {name: {{ $name }}, port: {{ $port }}, targetPort: service, appProtocol: {{ eq $name "grpc" | ternary "kubernetes.io/h2c" "http" }}}
    {{- end }}
{{- end }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "gristmill.metadata" (list . "scheduler") | nindent 2 }}
spec:
  selector:
    {{- include "gristmill.selector" (list . "scheduler") | nindent 4 }}
  ports:
    - {name: backlog, port: 9464, targetPort: metrics}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "gristmill.metadata" (list . "metrics") | nindent 2 }}
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  # Only Gristmill's own pods have a port of this name.
  selector:
    {{- include "gristmill.selector" (list . "") | nindent 4 }}
  ports:
    - {name: metrics, port: 9464, targetPort: metrics}
