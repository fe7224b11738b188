# More workers while the input is behind, for a cluster with KEDA and Prometheus.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources:
  - scaled-object.yaml
patches:
  # Otherwise every apply would put the count back.
  - target: {kind: Deployment, name: allocator}
    patch: |
      - {op: remove, path: /spec/replicas}
