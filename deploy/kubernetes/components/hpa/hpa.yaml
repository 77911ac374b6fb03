apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: holdline
spec:
  scaleTargetRef:
    apiVersion: apps/v1
    kind: Deployment
    name: holdline
  minReplicas: 2
  maxReplicas: 10
  metrics:
    - type: Pods
      pods:
        metric:
          name: websocket_active_connections
        target:
          type: AverageValue
          averageValue: "5000"
  behavior:
    # One pod at a time, and only once the last has gone, so that the leader
    # and its standby never leave together.
    scaleDown:
      stabilizationWindowSeconds: 600
      policies:
        - type: Pods
          value: 1
          periodSeconds: 180
