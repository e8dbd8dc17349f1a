{{- $name := include "gristmill.name" . }}
{{- $routes := dict
  "rest" (list (list "/" "data-gateway" "http"))
  "grpc" (list (list "/gristmill.v1.DataService" "data-gateway" "grpc") (list "/" "command-gateway" "grpc")) }}
{{- range $kind, $paths := $routes }}
{{- with get $.Values.ingress $kind }}
{{- if .host }}
---
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  {{- include "gristmill.metadata" (list $ $kind) | nindent 2 }}
  annotations: {{ toJson .annotations }}
spec:
  {{- with $.Values.ingress.className }}
  ingressClassName: {{ quote . }}
  {{- end }}
  {{- if .tlsSecret }}
  tls:
    - {hosts: [{{ quote .host }}], secretName: {{ quote .tlsSecret }}}
  {{- end }}
  rules:
    - host: {{ quote .host }}
      http:
        paths:
          {{- range $paths }}
          - path: {{ index . 0 }}
            # Some controllers refuse a dot in a `Prefix`.
            pathType: {{ eq (index . 0) "/" | ternary "Prefix" "ImplementationSpecific" }}
            backend:
              service: {name: {{ $name }}-{{ index . 1 }}, port: {name: {{ index . 2 }}}}
          {{- end }}
{{- end }}
{{- end }}
{{- end }}
