# Copies the base's pod into a second Deployment. It is a component of its own
# so that the copy is made before the patches one folder up tell the two apart.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources:
  - deployment.yaml
  - disruption-budget.yaml
replacements:
  - source: {kind: Deployment, name: holdline, fieldPath: spec.minReadySeconds}
    targets:
      - select: {kind: Deployment, name: holdline-ingest}
        fieldPaths: [spec.minReadySeconds]
  - source: {kind: Deployment, name: holdline, fieldPath: spec.strategy}
    targets:
      - select: {kind: Deployment, name: holdline-ingest}
        fieldPaths: [spec.strategy]
  - source: {kind: Deployment, name: holdline, fieldPath: spec.template.spec}
    targets:
      - select: {kind: Deployment, name: holdline-ingest}
        fieldPaths: [spec.template.spec]
