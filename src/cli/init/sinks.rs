//! What a starter config says for each type of sink.

pub struct Starter {
    /// The sink's `type`, which is its name in the config too.
    pub sink: &'static str,
    /// The lines that follow `type`.
    pub settings: &'static [&'static str],
    /// The variables that the settings read, each with an example value.
    pub variables: &'static [&'static str],
    /// What the user has to set up before the first event.
    pub prepare: Option<&'static str>,
}

/// The first is the default.
pub const STARTERS: &[Starter] = &[
    Starter { sink: "stdout", settings: &[], variables: &[], prepare: None },
    Starter {
        sink: "file",
        settings: &["path: events.jsonl # One message to a line."],
        variables: &[],
        prepare: None,
    },
    Starter {
        sink: "http",
        settings: &[
            "url: ${APP_WEBHOOK_URL:-http://localhost:3000/stripe}",
            "secret: ${APP_WEBHOOK_SECRET} # Requests are signed with it, as Stripe signs them.",
        ],
        variables: &[
            "APP_WEBHOOK_URL=http://localhost:3000/stripe",
            "APP_WEBHOOK_SECRET=whsec_$(openssl rand -base64 24)",
        ],
        prepare: Some("Have your handler verify requests with APP_WEBHOOK_SECRET."),
    },
    #[cfg(feature = "kafka")]
    Starter {
        sink: "kafka",
        settings: &[
            "brokers: ${KAFKA_BROKERS:-localhost:9092}",
            "topic: stripe.events",
            "# properties: # Any of librdkafka's, such as these for TLS and SASL.",
            "#   security.protocol: SASL_SSL",
            "#   sasl.mechanism: SCRAM-SHA-512",
            "#   sasl.username: thinbridge",
            "#   sasl.password: ${KAFKA_PASSWORD}",
        ],
        variables: &["KAFKA_BROKERS=localhost:9092"],
        prepare: Some("Create the topic `stripe.events`, unless your cluster does so by itself."),
    },
    #[cfg(feature = "rabbitmq")]
    Starter {
        sink: "rabbitmq",
        settings: &[
            "url: ${AMQP_URL:-amqp://guest:guest@localhost:5672/%2f}",
            "exchange: amq.topic # Every server has this one. `declare: true` creates another.",
            "routing_key: \"{type}\" # The event's type, such as v1.invoice.paid.",
        ],
        variables: &["AMQP_URL=amqp://guest:guest@localhost:5672/%2f"],
        prepare: Some(
            "Bind a queue to the exchange `amq.topic` with the key `v1.#`, or messages become dead \
             letters.",
        ),
    },
    #[cfg(feature = "nats")]
    Starter {
        sink: "nats",
        settings: &[
            "url: ${NATS_URL:-nats://localhost:4222}",
            "subject: \"stripe.{type}\" # Such as stripe.v1.invoice.paid.",
        ],
        variables: &["NATS_URL=nats://localhost:4222"],
        prepare: Some("Create a stream: nats stream add STRIPE --subjects 'stripe.>' --defaults"),
    },
    #[cfg(feature = "redis")]
    Starter {
        sink: "redis",
        settings: &["url: ${REDIS_URL:-redis://localhost:6379}", "stream: stripe"],
        variables: &["REDIS_URL=redis://localhost:6379"],
        prepare: Some(
            "Run Redis with `appendonly yes` and `appendfsync always`, or a crash loses messages.",
        ),
    },
    #[cfg(feature = "eventbridge")]
    Starter {
        sink: "eventbridge",
        settings: &["region: ${AWS_REGION:-us-east-1}", "bus: ${EVENT_BUS:-default}"],
        variables: &["AWS_REGION=us-east-1", "EVENT_BUS=default"],
        prepare: Some("Use AWS credentials with events:PutEvents and events:DescribeEventBus."),
    },
    #[cfg(feature = "sqs")]
    Starter {
        sink: "sqs",
        settings: &[
            "queue_url: ${QUEUE_URL} # Only a FIFO queue keeps an object's events in order.",
        ],
        variables: &["QUEUE_URL=https://sqs.REGION.amazonaws.com/ACCOUNT/QUEUE"],
        prepare: Some("Use AWS credentials with sqs:SendMessage and sqs:GetQueueAttributes."),
    },
    #[cfg(feature = "sns")]
    Starter {
        sink: "sns",
        settings: &["topic_arn: ${TOPIC_ARN} # A topic with no subscriber drops what it is sent."],
        variables: &["TOPIC_ARN=arn:aws:sns:REGION:ACCOUNT:TOPIC"],
        prepare: Some("Use AWS credentials with sns:Publish and sns:ListSubscriptionsByTopic."),
    },
];
