# A local trial of thinbridge with Kafka and RabbitMQ. Its passwords are public, so every port is
# published on loopback only.
name: thinbridge

services:
  # It waits for neither broker: events stay in the store until they are up.
  thinbridge:
    build: { context: ../.., dockerfile: deploy/Dockerfile }
    environment:
      ADMIN_TOKEN: ${ADMIN_TOKEN:-trial}
      STRIPE_WEBHOOK_SECRET: ${STRIPE_WEBHOOK_SECRET:-whsec_trial}
    ports: ["127.0.0.1:8080:8080", "127.0.0.1:9090:9090"]
    volumes:
      - ./thinbridge.yaml:/etc/thinbridge/thinbridge.yaml:ro
      - data:/data
    read_only: true
    cap_drop: [ALL]
    stop_grace_period: 15s # the default of 10s would cut the drain short

  kafka:
    image: apache/kafka:4.0.0
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_INTER_BROKER_LISTENER_NAME: COMPOSE
      # Containers and the host know the broker by different names, so each has a listener.
      KAFKA_LISTENERS: COMPOSE://:19092,HOST://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: COMPOSE://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: COMPOSE:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
    ports: ["127.0.0.1:9092:9092"]

  rabbitmq:
    image: rabbitmq:4.1-management
    ports: ["127.0.0.1:5672:5672", "127.0.0.1:15672:15672"]
    volumes:
      - ./rabbitmq.conf:/etc/rabbitmq/conf.d/20-trial.conf:ro
      - ./rabbitmq.json:/etc/rabbitmq/definitions.json:ro

volumes:
  data:
