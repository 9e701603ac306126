//! What RabbitMQ's refusals and silences mean.

use lapin::ErrorKind;

use crate::sink::{Extent, Failure, tls};

pub fn classify(error: &lapin::Error) -> Failure {
    match error.kind() {
        ErrorKind::ProtocolError(refusal) => {
            let said = refusal.get_message().as_str();
            let cause = format!("RabbitMQ said: {said}");
            match refusal.get_id() {
                404 => Failure::blocked(
                    cause,
                    "Create the exchange, or set `declare: true`. The default exchange is `\"\"`.",
                ),
                403 if said.contains("access to topic") => {
                    let advice = "Allow this routing key in the user's topic permissions.";
                    Failure::blocked(cause, advice).of(Extent::Shard)
                }
                403 if said.contains("exchange") => {
                    Failure::blocked(cause, "Check `exchange`, and the user's permissions on it.")
                }
                403 | 530 => Failure::blocked(
                    cause,
                    "Check the user, password and virtual host in `url`, and the user's permissions.",
                ),
                406 if said.contains("message size") => {
                    Failure::rejected(cause, "Raise the broker's `max_message_size`, then retry.")
                }
                406 | 503 => Failure::blocked(cause, "Check `exchange` and `exchange_type`."),
                _ => Failure::retry(cause, "Check the broker's log."),
            }
        }
        ErrorKind::IOError(io) if let Some(refused) = tls::refusal("RabbitMQ", &**io) => refused,
        _ => unreachable_broker(&error.to_string()),
    }
}

pub fn is_denied(error: &lapin::Error) -> bool {
    matches!(error.kind(), ErrorKind::ProtocolError(refusal) if refusal.get_id() == 403)
}

pub fn silent_broker() -> Failure {
    unreachable_broker("no answer in time")
}

pub fn unreachable_broker(reason: &str) -> Failure {
    let advice = "Check that the broker is up, and the host, port and scheme in the sink's `url`.";
    Failure::retry(format!("cannot reach RabbitMQ: {reason}"), advice)
}
