//! A TCP proxy on loopback that can cut or swallow what passes through it.

use std::net::SocketAddr;

use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio_util::task::AbortOnDropHandle;

#[derive(Clone, Copy, PartialEq)]
pub enum Link {
    Open,
    /// Connections are closed, and new ones too.
    Cut,
    /// Connections stay open, and what is sent on them is lost for good.
    BlackHole,
}

pub struct Proxy {
    /// The upstream's URL, with the proxy's port in it.
    pub url: String,
    link: watch::Sender<Link>,
    accepted: watch::Receiver<usize>,
    _task: AbortOnDropHandle<()>,
}

impl Proxy {
    pub async fn before(url: &str) -> Self {
        let mut url = url::Url::parse(url).unwrap();
        let upstream = url.socket_addrs(|| None).unwrap()[0];
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        url.set_host(Some("127.0.0.1")).unwrap();
        url.set_port(Some(listener.local_addr().unwrap().port())).unwrap();
        let (link, state) = watch::channel(Link::Open);
        let (count, accepted) = watch::channel(0);
        let task = tokio::spawn(async move {
            let mut connections = JoinSet::new();
            while let Ok((client, _)) = listener.accept().await {
                connections.spawn(relay(client, upstream, state.clone()));
                count.send_replace(connections.len());
            }
        });
        Self { url: url.into(), link, accepted, _task: AbortOnDropHandle::new(task) }
    }

    /// How many connections have been made to it.
    pub fn connections(&self) -> usize {
        *self.accepted.borrow()
    }

    pub fn set(&self, link: Link) {
        self.link.send_replace(link);
    }
}

async fn relay(mut client: TcpStream, upstream: SocketAddr, mut state: watch::Receiver<Link>) {
    let Ok(mut server) = TcpStream::connect(upstream).await else { return };
    client.set_nodelay(true).and(server.set_nodelay(true)).unwrap();
    let swallow = tokio::select! {
        biased;
        link = state.wait_for(|link| *link != Link::Open) => link.is_ok_and(|link| *link == Link::BlackHole),
        _ = tokio::io::copy_bidirectional(&mut client, &mut server) => false,
    };
    if swallow {
        let _ = tokio::io::copy(&mut client, &mut tokio::io::sink()).await;
    }
}
