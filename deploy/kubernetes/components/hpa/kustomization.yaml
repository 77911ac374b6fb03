# Scales the pods that serve consumers by their connections. Needs
# prometheus-adapter, with the rule in adapter-values.yaml.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources:
  - hpa.yaml
patches:
  # Otherwise each apply would undo the autoscaler's choice.
  - target:
      kind: Deployment
      name: holdline
    patch: |-
      - op: remove
        path: /spec/replicas
