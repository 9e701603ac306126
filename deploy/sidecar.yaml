# thinbridge as a native sidecar beside an application, with SQLite on a volume.
#
# Replace the two images and the brokers, create the Secret, and route /webhooks to the Service:
#   kubectl create secret generic thinbridge \
#     --from-literal=webhook-secret=whsec_... --from-literal=admin-token="$(openssl rand -hex 24)"
apiVersion: v1
kind: ConfigMap
metadata:
  name: thinbridge
data:
  thinbridge.yaml: |
    server:
      listen: 0.0.0.0:8080
    admin:
      listen: 0.0.0.0:9090 # the kubelet's probes come from outside the pod
      token: ${file:/secrets/thinbridge/admin-token}
    store:
      path: /data/thinbridge.db
      max_size: 8GiB # below the volume's size
    sources:
      main:
        secrets: ${file:/secrets/thinbridge/webhook-secret}
    sinks:
      stream:
        type: kafka
        brokers: ["kafka:9092"]
        topic: stripe.events
    rules:
      - name: everything
        types: "*"
        to: stream
---
apiVersion: v1
kind: Service
metadata:
  name: shop-webhooks
spec:
  selector: { app: shop }
  ports:
    - { name: webhooks, port: 8080, targetPort: webhooks }
---
# Not a Deployment: a 200 means that the event is on this pod's disk, which must outlive the pod.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: shop
spec:
  serviceName: shop-webhooks
  replicas: 1
  selector:
    matchLabels: { app: shop }
  template:
    metadata:
      labels: { app: shop }
    spec:
      # The sidecar gets SIGTERM once the application has exited, and then needs up to 12 seconds.
      terminationGracePeriodSeconds: 45
      securityContext:
        runAsNonRoot: true
        seccompProfile: { type: RuntimeDefault }
        fsGroup: 65532
        fsGroupChangePolicy: OnRootMismatch
      initContainers:
        - name: thinbridge
          image: thinbridge:0.2.0
          restartPolicy: Always # what makes an init container a sidecar
          args: [run, --log-format, json]
          ports:
            - { name: webhooks, containerPort: 8080 }
            - { name: admin, containerPort: 9090 }
          startupProbe:
            httpGet: { path: /healthz, port: admin }
            periodSeconds: 2
            failureThreshold: 150
          # No readiness probe: a failing store would take the application out of service too.
          livenessProbe:
            httpGet: { path: /healthz, port: admin }
            timeoutSeconds: 5
          # Webhooks get a 503 from SIGTERM on, so the pod must leave the Service first.
          lifecycle:
            preStop:
              sleep: { seconds: 5 }
          # See docs/performance.md for the measurement.
          resources:
            requests: { cpu: 50m, memory: 48Mi }
            limits: { memory: 128Mi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: thinbridge-config, mountPath: /etc/thinbridge, readOnly: true }
            - { name: thinbridge-secrets, mountPath: /secrets/thinbridge, readOnly: true }
            - { name: thinbridge-data, mountPath: /data }
      containers:
        - name: shop
          image: your-application:1.0.0
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: { drop: [ALL] }
      volumes:
        - name: thinbridge-config
          configMap: { name: thinbridge }
        - name: thinbridge-secrets
          secret: { secretName: thinbridge }
  volumeClaimTemplates:
    - metadata:
        name: thinbridge-data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 10Gi }
