apiVersion: v1
kind: Service
metadata:
  name: holdline
  labels:
    app.kubernetes.io/name: holdline
    app.kubernetes.io/component: server
spec:
  selector:
    app.kubernetes.io/name: holdline
    app.kubernetes.io/component: server
  ports:
    - name: consumers
      port: 8080
      targetPort: consumers
---
apiVersion: v1
kind: Service
metadata:
  name: holdline-admin
  labels:
    app.kubernetes.io/name: holdline
    app.kubernetes.io/component: admin
spec:
  clusterIP: None
  # A pod that drains or has lost the log is the one whose metrics matter most.
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: holdline
  ports:
    - name: admin
      port: 8081
      targetPort: admin
