# The dashboard as a ConfigMap that Grafana's sidecar picks up, once per cluster.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: monitoring
configMapGenerator:
  - name: holdline-dashboard
    files:
      - holdline.json
    options:
      disableNameSuffixHash: true
      labels:
        grafana_dashboard: "1"
