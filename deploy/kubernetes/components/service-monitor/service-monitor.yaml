apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: holdline
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: holdline
      app.kubernetes.io/component: admin
  # job="holdline", which the rules rely on.
  jobLabel: app.kubernetes.io/name
  # Puts the tenant on "up" too, which holdline cannot label itself.
  podTargetLabels: [tenant]
  endpoints:
    - port: admin
      interval: 15s
      # Otherwise holdline's own tenant label would become exported_tenant.
      honorLabels: true
