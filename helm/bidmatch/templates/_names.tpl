{{/* Short enough for the suffixes that a StatefulSet and a Job add. */}}
{{- define "bidmatch.fullname" -}}
{{- $name := ternary .Release.Name (printf "%s-bidmatch" .Release.Name) (contains "bidmatch" .Release.Name) -}}
{{- $name = .Values.fullnameOverride | default $name | replace "." "-" -}}
{{- if gt (len $name) 50 -}}
{{- $name = printf "%s-%s" (trunc 41 $name | trimSuffix "-") (sha256sum $name | trunc 8) -}}
{{- end -}}
{{- $name -}}
{{- end }}

{{- define "bidmatch.identity" -}}
app.kubernetes.io/name: bidmatch
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{/* The pods that serve, and not those of the Job or the test. */}}
{{- define "bidmatch.selector" -}}
{{ include "bidmatch.identity" . }}
app.kubernetes.io/component: server
{{- end }}

{{- define "bidmatch.labels" -}}
{{ include "bidmatch.identity" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
helm.sh/chart: {{ printf "%s-%s" .Chart.Name .Chart.Version | replace "+" "_" }}
{{- end }}

{{/* Takes the root, a suffix for the name, and more labels. */}}
{{- define "bidmatch.metadata" -}}
{{- $root := index . 0 -}}
name: {{ include "bidmatch.fullname" $root }}{{ index . 1 }}
namespace: {{ $root.Release.Namespace | quote }}
labels:
  {{- merge (include "bidmatch.labels" $root | fromYaml) (index . 2) | toYaml | nindent 2 }}
{{- end }}

{{- define "bidmatch.kind" -}}
{{ ternary "StatefulSet" "Deployment" .Values.staticMembership.enabled }}
{{- end }}

{{- define "bidmatch.port" -}}
{{ splitList ":" .Values.http.listen | last }}
{{- end }}

{{/* Prometheus' `job` label. With the namespace in it, two releases are never summed. */}}
{{- define "bidmatch.job" -}}
{{ .Release.Namespace }}/{{ include "bidmatch.fullname" . }}
{{- end }}

{{/* A list, or text with commas, as text with commas and no spaces. */}}
{{- define "bidmatch.commas" -}}
{{ join "," . | nospace | splitList "," | compact | join "," }}
{{- end }}
