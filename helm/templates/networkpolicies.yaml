{{- if .Values.networkPolicy.enabled }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "gristmill.metadata" (list . "") | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "gristmill.selector" (list . "") | nindent 6 }}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels:
              {{- include "gristmill.selector" (list . "") | nindent 14 }}
            matchExpressions:
              - {key: gristmill/role, operator: Exists}
      ports: [{port: 5123}, {port: 5323}, {port: 5523}, {port: 5432}, {port: 6379}, {port: 8333}]
    - from: {{ toJson .Values.networkPolicy.apiFrom }}
      ports: [{port: 5123}, {port: 5323}]
    - from: {{ toJson .Values.networkPolicy.metricsFrom }}
      ports: [{port: 9464}]
{{- end }}
