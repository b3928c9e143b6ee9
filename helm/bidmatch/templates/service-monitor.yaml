{{- if .Values.serviceMonitor.enabled -}}
{{ include "bidmatch.serviceMonitor" (list . "" (include "bidmatch.selector" . | fromYaml)) }}
{{- end }}
