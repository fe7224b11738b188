apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: allocator
spec:
  # Gives job="allocator", which the alerts and the dashboard look for.
  jobLabel: app.kubernetes.io/name
  selector:
    matchLabels:
      app.kubernetes.io/name: allocator
  podMetricsEndpoints:
    - {port: http, path: /metrics, interval: 15s}
