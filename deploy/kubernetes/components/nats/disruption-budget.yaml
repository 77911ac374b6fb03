apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: holdline-nats
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: holdline-nats
