{{- with .Values.keda }}
{{- if .enabled }}
{{- $workers := int64 $.Values.service.workers }}
{{- $most := int64 .maxReplicas | default (div (add (int64 $.Values.partitions) $workers -1) $workers) }}
{{- if gt (int64 .minReplicas) $most }}
{{- fail (printf "keda.minReplicas is above the greatest number of replicas, %d; lower it, or raise keda.maxReplicas" $most) }}
{{- end -}}
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  {{- include "bidmatch.metadata" (list $ "" dict) | nindent 2 }}
spec:
  scaleTargetRef:
    kind: {{ include "bidmatch.kind" $ }}
    name: {{ include "bidmatch.fullname" $ }}
  minReplicaCount: {{ int64 .minReplicas }}
  maxReplicaCount: {{ $most }}
  advanced:
    horizontalPodAutoscalerConfig:
      # Each change moves partitions, and the lag of their restore must not cause the next.
      behavior:
        scaleUp: {stabilizationWindowSeconds: 120}
        scaleDown: {stabilizationWindowSeconds: 600}
  triggers:
    {{- range $topic := include "bidmatch.commas" $.Values.topics.input | splitList "," }}
    {{- $defaults := dict
      "bootstrapServers" (include "bidmatch.commas" $.Values.kafka.brokers)
      "consumerGroup" $.Values.kafka.group_id
      "topic" $topic
      "lagThreshold" (int64 $.Values.keda.lagThreshold | toString)
      "offsetResetPolicy" "earliest" }}
    - type: kafka
      metadata:
        {{- merge dict $.Values.keda.metadata $defaults | toYaml | nindent 8 }}
      {{- with $.Values.keda.authenticationRef }}
      authenticationRef:
        name: {{ quote . }}
      {{- end }}
    {{- end }}
{{- end }}
{{- end }}
