apiVersion: apps/v1
kind: Deployment
metadata:
  name: holdline
spec:
  template:
    spec:
      containers:
        - name: holdline
          envFrom:
            - configMapRef:
                name: holdline
          env:
            - name: HOLDLINE_ROLE
              value: gateway
      volumes:
        - name: secrets
          secret:
            # Each key has to exist: match these to the _FILE settings of the
            # ConfigMap "holdline".
            items:
              - key: auth-tokens
                path: auth-tokens
              - key: nats-password
                path: nats-password
