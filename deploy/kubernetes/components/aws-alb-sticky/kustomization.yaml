# Sends a client that keeps cookies back to the same pod. Any pod can resume
# any client, so this is optional. List it after aws-alb.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
patches:
  - patch: |-
      apiVersion: networking.k8s.io/v1
      kind: Ingress
      metadata:
        name: holdline
        annotations:
          alb.ingress.kubernetes.io/target-group-attributes: deregistration_delay.timeout_seconds=75,stickiness.enabled=true,stickiness.type=lb_cookie,stickiness.lb_cookie.duration_seconds=3600
