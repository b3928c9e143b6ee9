apiVersion: v1
kind: Pod
metadata:
  {{- include "bidmatch.metadata" (list . "-test" (dict "app.kubernetes.io/component" "test")) | nindent 2 }}
  annotations:
    helm.sh/hook: test
    helm.sh/hook-delete-policy: before-hook-creation
spec:
  {{- include "bidmatch.pod" . | nindent 2 }}
  restartPolicy: Never
  activeDeadlineSeconds: 240
  containers:
    - name: ready
      {{- include "bidmatch.container" . | nindent 6 }}
      # The image has bash and no HTTP client.
      command:
        - bash
        - -c
        - |
          get() { { printf 'GET %s HTTP/1.0\r\n\r\n' "$1" >&3 && cat <&3; } 3<>"/dev/tcp/$HOST/$PORT"; }
          until get /readyz | grep '^HTTP/1.. 200'; do
            echo "no replica is ready yet"
            sleep 1
          done
          get /metrics | grep '^bidmatch_build_info'
      env:
        - {name: HOST, value: {{ include "bidmatch.fullname" . }}}
        - {name: PORT, value: {{ include "bidmatch.port" . | quote }}}
      resources:
        {{- include "bidmatch.smallResources" . | nindent 8 }}
