# One tenant in a namespace of its own. An overlay adds the namespace, the
# tenant label, a platform and NATS; the Secret "holdline" is made by hand.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - deployment.yaml
  - services.yaml
  - disruption-budget.yaml
  - network-policy.yaml
configMapGenerator:
  - name: holdline
    literals:
      - HOLDLINE_LISTEN=:8080
      - HOLDLINE_ADMIN_LISTEN=:8081
      - HOLDLINE_NATS_URL=nats://holdline-nats:4222
      - HOLDLINE_AUTH_TOKENS_FILE=/etc/holdline/auth-tokens
      # terminationGracePeriodSeconds has to grow with this.
      - HOLDLINE_DRAIN_TIMEOUT=45s
  # Kept apart because gateway pods get neither these settings nor their secrets.
  - name: holdline-platforms
