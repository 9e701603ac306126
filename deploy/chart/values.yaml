# The chart's values at their defaults. `image.repository` and `config` are required.

# Set this to volume, or to postgres for several replicas. Both store each event before Stripe gets
# its 200, so a broker that is down holds up nothing else. See docs/deploy.md.
#
# volume     a StatefulSet with SQLite on a persistent volume
# postgres   a Deployment whose replicas share the database at `config.store.url`
# stateless  a Deployment with no volume. Stripe gets its 200 only once every broker has the event,
#            so one sink that is down fails every webhook routed to it. It is the default only
#            because existing values files depend on that.
shape: stateless

# An installed release changes its shape only if this names the change, such as volume-to-postgres.
# Follow "Changing the shape" in docs/deploy.md.
changeShape: ""

fullnameOverride: "" # the name of the objects; the default has the release's name and thinbridge
commonLabels: {} # on every object and pod
workloadAnnotations: {} # on the Deployment or StatefulSet

# Unset means 1 for the volume shape and 2 for the others.
replicas: null

image:
  repository: "" # where you pushed the image built from deploy/Dockerfile
  tag: "" # defaults to the chart's appVersion
  pullPolicy: IfNotPresent
  pullSecrets: [] # names

# The gateway's config file: `sources`, `sinks`, `rules` and any other setting but the listen
# addresses, `store.type` and `store.path`, which the chart sets. It goes into a Secret. To keep
# credentials out of your values too, write ${file:/secrets/NAME/KEY}.
config: {}

# Runs `thinbridge check` with the release's image before each install and upgrade.
checkConfig: true

# Names of existing Secrets. Each is mounted at /secrets/NAME.
secrets: []

# More for the pod and its container, each in Kubernetes' form.
env: []
envFrom: []
extraVolumes: []
extraVolumeMounts: []
initContainers: []

# SQLite's space in each pod: the volume, or the stateless shape's temporary storage.
storage:
  size: 10Gi # whole Gi; `config.store.max_size` defaults to 800MiB for each
  className: "" # for the volume; defaults to the cluster's

shutdown:
  delaySeconds: 5 # before SIGTERM, for load balancers to stop sending
  gracePeriodSeconds: 30 # must exceed the delay + `config.server.drain_timeout` + 2

# See docs/performance.md for the measurement.
resources:
  requests:
    cpu: 50m
    memory: 48Mi
  limits:
    memory: 128Mi

service:
  type: ClusterIP # of the webhooks' Service; the admin port is never exposed
  annotations: {} # on the webhooks' Service, such as a load balancer's health check
adminService:
  annotations: {}

serviceAccount:
  create: true
  name: "" # defaults to the name of the other objects, or without `create` to `default`
  annotations: {} # such as eks.amazonaws.com/role-arn, for AWS sinks and queues

disruptionBudget:
  maxUnavailable: 1

# Exposes only /webhooks.
ingress:
  enabled: false
  host: ""
  className: ""
  tlsSecret: "" # leave empty if the load balancer terminates TLS
  annotations: {}

# The same through the Gateway API.
httpRoute:
  enabled: false
  parentRefs: [] # such as [{ name: public, namespace: gateways }]
  hostnames: []
  annotations: {}

# Replaces `replicas`. It cannot be used with the volume shape.
autoscaling:
  enabled: false
  minReplicas: 2
  maxReplicas: 6
  cpu: 500m # the target average CPU use per pod

# Limits incoming traffic. Both lists hold NetworkPolicy peers.
networkPolicy:
  enabled: false
  webhookFrom: [] # empty admits everyone
  adminFrom: [] # empty admits no one, so name Prometheus here

monitoring:
  serviceMonitor: false # for the Prometheus Operator
  tlsConfig: {} # how Prometheus verifies config.admin.tls: serverName, ca and so on
  alerts: false # a PrometheusRule that covers every release, so enable it in only one
  dashboard: false # a ConfigMap for Grafana's dashboard sidecar; also in only one release
  labels: {} # on the ServiceMonitor, the rule and the ConfigMap, for whatever selects them

podAnnotations: {}
podLabels: {}
podSecurityContext:
  runAsUser: 65532
  runAsGroup: 65532
  fsGroup: 65532
priorityClassName: ""
nodeSelector: {}
tolerations: []
affinity: {}
