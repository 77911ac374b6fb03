apiVersion: apps/v1
kind: Deployment
metadata:
  name: holdline-ingest
spec:
  template:
    spec:
      containers:
        - name: holdline
          env:
            - name: HOLDLINE_ROLE
              value: ingest
