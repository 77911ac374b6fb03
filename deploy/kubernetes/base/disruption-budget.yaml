# A count, because a percentage in minAvailable rounds up and would block every node drain.
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: holdline
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: holdline
      app.kubernetes.io/component: server
