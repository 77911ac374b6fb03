# An external Application Load Balancer, through GKE Ingress. Patch the host
# name in your overlay, and put its certificate in the Secret "holdline-tls".
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources:
  - backend-config.yaml
  - ingress.yaml
  - network-policy.yaml
patches:
  - patch: |-
      apiVersion: v1
      kind: Service
      metadata:
        name: holdline
        annotations:
          cloud.google.com/neg: '{"ingress":true}'
          cloud.google.com/backend-config: '{"default":"holdline"}'
