# An internal Application Load Balancer, through the AWS Load Balancer
# Controller. Patch the host name in your overlay; the controller finds the
# certificate for it in ACM.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources:
  - ingress.yaml
  - network-policy.yaml
patches:
  # A new pod counts as ready only once the load balancer finds it healthy.
  - target:
      kind: Namespace
    patch: |-
      apiVersion: v1
      kind: Namespace
      metadata:
        name: any
        labels:
          elbv2.k8s.aws/pod-readiness-gate-inject: enabled
