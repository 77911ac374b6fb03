apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: holdline-ingest
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: holdline
      app.kubernetes.io/component: ingest
