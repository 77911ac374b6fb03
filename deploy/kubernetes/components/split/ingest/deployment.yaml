apiVersion: apps/v1
kind: Deployment
metadata:
  name: holdline-ingest
  labels:
    app.kubernetes.io/name: holdline
spec:
  # A leader and its hot standby. A third pod would only wait.
  replicas: 2
  # This, the strategy and the pod's spec are filled in from the base.
  minReadySeconds: 0
  strategy: {}
  selector:
    matchLabels:
      app.kubernetes.io/name: holdline
      app.kubernetes.io/component: ingest
  template:
    metadata:
      labels:
        app.kubernetes.io/name: holdline
        app.kubernetes.io/component: ingest
        tenant: default
    spec: {}
