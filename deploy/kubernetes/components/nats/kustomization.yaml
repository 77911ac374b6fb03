# A three-node JetStream cluster for this tenant. Its password is the key
# "nats-password" of the Secret "holdline".
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources:
  - stateful-set.yaml
  - services.yaml
  - disruption-budget.yaml
  - network-policy.yaml
configMapGenerator:
  - name: holdline-nats
    files:
      - nats.conf
  - name: holdline
    behavior: merge
    literals:
      - HOLDLINE_NATS_REPLICAS=3
      - HOLDLINE_NATS_USER=holdline
      - HOLDLINE_NATS_PASSWORD_FILE=/etc/holdline/nats-password
