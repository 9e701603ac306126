# The Helm chart's identity. Both versions follow Cargo.toml.
apiVersion: v2
name: thinbridge
description: A gateway from Stripe webhooks to message brokers and webhook handlers
type: application
version: 0.2.0
appVersion: 0.2.0
# The first release with the `sleep` lifecycle action on by default.
kubeVersion: ">=1.30.0-0"
