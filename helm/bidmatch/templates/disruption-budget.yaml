{{- if .Values.podDisruptionBudget.enabled -}}
{{ include "bidmatch.disruptionBudget" (list . "" (include "bidmatch.selector" . | fromYaml)) }}
{{- end }}
