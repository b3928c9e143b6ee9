apiVersion: v1
kind: Service
metadata:
  {{- include "bidmatch.metadata" (list . "" (include "bidmatch.selector" . | fromYaml)) | nindent 2 }}
spec:
  # Each replica answers for its own partitions, so clients need the address of each.
  clusterIP: None
  selector:
    {{- include "bidmatch.selector" . | nindent 4 }}
  ports:
    - {name: http, port: {{ include "bidmatch.port" . }}, targetPort: http}
