apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: holdline
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: holdline
  policyTypes: [Ingress, Egress]
  ingress:
    # Consumers and in-cluster proxies: this namespace, and any labelled for it.
    - from:
        - podSelector: {}
        - namespaceSelector:
            matchLabels:
              holdline-access: "true"
      ports:
        - port: 8080
    # The admin port asks for no token, so only Prometheus reaches it.
    - from:
        - namespaceSelector:
            matchLabels:
              kubernetes.io/metadata.name: monitoring
      ports:
        - port: 8081
  egress:
    - ports:
        - port: 53
          protocol: UDP
        - port: 53
    # The platforms and the JWKS, whose addresses change.
    - ports:
        - port: 443
    # NATS, in this namespace or elsewhere.
    - ports:
        - port: 4222
