apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: holdline-alb
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: holdline
      app.kubernetes.io/component: server
  policyTypes: [Ingress]
  ingress:
    - from:
        # Narrow these to the load balancer's subnets.
        - ipBlock: {cidr: 10.0.0.0/8}
        - ipBlock: {cidr: 172.16.0.0/12}
        - ipBlock: {cidr: 192.168.0.0/16}
      ports:
        - port: 8080
