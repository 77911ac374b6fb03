# The alerts, for the Prometheus Operator. They cover every tenant that a
# Prometheus scrapes, so one overlay in a cluster is enough to carry them.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources:
  - prometheus-rule.yaml
