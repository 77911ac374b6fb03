# Routes consumers through a Gateway that you already run. Patch the Gateway's
# name and the host name in your overlay, and label the namespace of the
# Gateway's proxies holdline-access=true.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources:
  - http-route.yaml
patches:
  - patch: |-
      apiVersion: v1
      kind: Service
      metadata:
        name: holdline
      spec:
        ports:
          - port: 8080
            appProtocol: kubernetes.io/ws
