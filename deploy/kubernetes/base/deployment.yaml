apiVersion: apps/v1
kind: Deployment
metadata:
  name: holdline
  labels:
    app.kubernetes.io/name: holdline
spec:
  # A leader and its hot standby.
  replicas: 2
  # Gives a new pod time to open its channels before the next old pod is told to go.
  minReadySeconds: 20
  strategy:
    type: RollingUpdate
    rollingUpdate:
      maxSurge: 1
      maxUnavailable: 0
  selector:
    matchLabels:
      app.kubernetes.io/name: holdline
      app.kubernetes.io/component: server
  template:
    metadata:
      labels:
        app.kubernetes.io/name: holdline
        app.kubernetes.io/component: server
        tenant: default
    spec:
      # preStop 15 + DRAIN_TIMEOUT 45 + last flush 5, and 10 to spare.
      terminationGracePeriodSeconds: 75
      # Service links would add HOLDLINE_PORT and the like to the environment.
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        seccompProfile:
          type: RuntimeDefault
      affinity:
        # Preferred, so that a cluster with few nodes still has room for the surge pod.
        podAntiAffinity:
          preferredDuringSchedulingIgnoredDuringExecution:
            - weight: 100
              podAffinityTerm:
                topologyKey: kubernetes.io/hostname
                labelSelector:
                  matchLabels:
                    app.kubernetes.io/name: holdline
                matchLabelKeys: [pod-template-hash]
            - weight: 50
              podAffinityTerm:
                topologyKey: topology.kubernetes.io/zone
                labelSelector:
                  matchLabels:
                    app.kubernetes.io/name: holdline
                matchLabelKeys: [pod-template-hash]
      containers:
        - name: holdline
          image: holdline
          args: [run]
          envFrom:
            - configMapRef:
                name: holdline
            - configMapRef:
                name: holdline-platforms
          env:
            - name: HOLDLINE_TENANT
              valueFrom:
                fieldRef:
                  fieldPath: metadata.labels['tenant']
            - name: HOLDLINE_POD_ID
              valueFrom:
                fieldRef:
                  fieldPath: metadata.uid
            - name: GOMEMLIMIT
              value: 800MiB
          ports:
            - name: consumers
              containerPort: 8080
            - name: admin
              containerPort: 8081
          resources:
            requests:
              cpu: 250m
              memory: 256Mi
            # No CPU limit: throttling would delay pongs and lease renewals.
            limits:
              memory: 1Gi
          startupProbe:
            httpGet:
              path: /health/live
              port: admin
            periodSeconds: 2
            failureThreshold: 30
          readinessProbe:
            httpGet:
              path: /health/ready
              port: admin
            periodSeconds: 5
            timeoutSeconds: 3
            failureThreshold: 2
          livenessProbe:
            httpGet:
              path: /health/live
              port: admin
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 3
          lifecycle:
            # Load balancers stop sending new connections before the drain begins.
            preStop:
              sleep:
                seconds: 15
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            # The whole directory: a subPath mount would never see a rotation.
            - name: secrets
              mountPath: /etc/holdline
              readOnly: true
      volumes:
        - name: secrets
          secret:
            secretName: holdline
            defaultMode: 288 # 0440
