apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "bidmatch.metadata" (list . "" dict) | nindent 2 }}
data:
  {{- include "bidmatch.config" . | nindent 2 }}
