# The alerts and the dashboard as Kubernetes objects, for k8s/components/prometheus-operator.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - alerts.yaml
configMapGenerator:
  - name: allocator-dashboard
    files: [allocator.json=dashboard.json]
    options:
      disableNameSuffixHash: true
      labels: {grafana_dashboard: "1"}
