apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: holdline-gke
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: holdline
      app.kubernetes.io/component: server
  policyTypes: [Ingress]
  ingress:
    - from:
        # Google's front ends and health checkers.
        - ipBlock: {cidr: 35.191.0.0/16}
        - ipBlock: {cidr: 130.211.0.0/22}
      ports:
        - port: 8080
