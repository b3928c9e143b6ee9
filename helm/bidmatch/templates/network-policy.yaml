{{- with .Values.networkPolicy }}
{{- if .enabled }}
{{- if and $.Values.serviceMonitor.enabled (not .from) }}
{{- fail "the NetworkPolicy would keep Prometheus out; name its namespace or pods in networkPolicy.from" }}
{{- end -}}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "bidmatch.metadata" (list $ "" dict) | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "bidmatch.selector" $ | nindent 6 }}
  policyTypes: [Ingress{{ if .egress }}, Egress{{ end }}]
  ingress:
    - ports: [{port: http}]
      from:
        - podSelector:
            matchLabels:
              {{- include "bidmatch.identity" $ | nindent 14 }}
              app.kubernetes.io/component: test
        {{- with .from }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
  {{- with .egress }}
  egress:
    - ports: [{port: 53, protocol: UDP}, {port: 53, protocol: TCP}]
    {{- toYaml . | nindent 4 }}
  {{- end }}
{{- end }}
{{- end }}
