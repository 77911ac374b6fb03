apiVersion: gateway.networking.k8s.io/v1
kind: HTTPRoute
metadata:
  name: holdline
spec:
  parentRefs:
    - name: gateway
      namespace: gateway
  hostnames: [holdline.example.com]
  rules:
    - matches:
        - path: {type: Exact, value: /ws/v2/engagement}
      # No limit: to some proxies a WebSocket is one long request.
      timeouts:
        request: 0s
      backendRefs:
        - {name: holdline, port: 8080}
    - matches:
        - path: {type: Exact, value: /ws/v2/engagement/resume}
          method: POST
      timeouts:
        request: 60s
      backendRefs:
        - {name: holdline, port: 8080}
