# Two Deployments: "holdline-ingest" holds the feeds, and "holdline" serves
# consumers and is given no platform secret.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
components:
  - ingest
patches:
  - path: gateway-patch.yaml
  - path: ingest-patch.yaml
