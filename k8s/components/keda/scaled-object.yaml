apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: allocator
spec:
  scaleTargetRef: {name: allocator}
  minReplicaCount: 2
  # A worker beyond the number of input partitions has nothing to read.
  maxReplicaCount: 6
  advanced:
    horizontalPodAutoscalerConfig:
      behavior:
        # Every change moves partitions and pools, so it makes few.
        scaleUp: {stabilizationWindowSeconds: 60}
        scaleDown: {stabilizationWindowSeconds: 900}
  triggers:
    - type: prometheus
      metadata:
        serverAddress: http://prometheus-operated.monitoring.svc:9090
        query: sum(allocator_consumer_lag_events{namespace="allocator"})
        threshold: "50000"  # for each worker
