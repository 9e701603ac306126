//! Opening a connection to RabbitMQ, with the TLS set-up that every sink has in place of lapin's own.

use lapin::tcp::{AMQPUriTcpExt, RustlsConnector};
use lapin::uri::{AMQPScheme, AMQPUri};
use lapin::{Connection, ConnectionProperties};
use tokio::time::timeout;

use super::answers::{classify, silent_broker};
use crate::base::Secret;
use crate::sink::tls::{self, CONNECT_TIMEOUT, Tls};
use crate::sink::{Failure, Outcome};

const HEARTBEAT_SECONDS: u16 = 15;

pub async fn connect(url: &Secret, files: Option<&Tls>) -> Outcome<Connection> {
    let uri = url.expose().trim().parse::<AMQPUri>();
    let mut uri = uri.map_err(|_| Failure::blocked("not an AMQP URL", "Correct `url`."))?;
    uri.query.heartbeat.get_or_insert(HEARTBEAT_SECONDS);
    let limit = uri.query.connection_timeout().unwrap_or(CONNECT_TIMEOUT);
    let tls = tls::config(files, uri.scheme == AMQPScheme::AMQPS).await?.map(RustlsConnector::from);
    let runtime = lapin::runtime::default_runtime().map_err(|error| classify(&error))?;
    let clock = tokio::runtime::Handle::current();
    let open = async move |uri: AMQPUri, runtime| {
        let plain = AMQPUri { scheme: AMQPScheme::AMQP, ..uri };
        let stream = async {
            let tcp = plain.connect_with_config_async(Default::default(), &runtime).await?;
            let Some(tls) = &tls else { return Ok(tcp) };
            tcp.into_rustls(tls, &plain.authority.host).await
        };
        // This runs on a thread of lapin's, which would outlive a caller that has given up.
        let bounded = {
            let _inside = clock.enter();
            timeout(limit, stream)
        };
        Ok(bounded.await.map_err(std::io::Error::from)??)
    };
    let properties = ConnectionProperties::default().with_connection_name("thinbridge".into());
    let connected = timeout(CONNECT_TIMEOUT, Connection::connector(uri, runtime, open, properties));
    connected.await.map_err(|_| silent_broker())?.map_err(|error| classify(&error))
}
