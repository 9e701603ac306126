//! A TCP relay on loopback that puts a server at a distance, counts what passes, and can be pointed
//! at another server. It runs on threads, because async timers are only exact to a millisecond.

use std::io::{Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, mpsc};
use std::thread::{sleep, spawn};
use std::time::{Duration, Instant};

pub struct Relay {
    /// The upstream's URL, with the relay's port in it.
    pub url: String,
    own: SocketAddr,
    state: Arc<State>,
}

#[derive(Default)]
struct State {
    /// Missing once the relay is dropped.
    upstream: Mutex<Option<SocketAddr>>,
    clients: Mutex<Vec<TcpStream>>,
    to_server: AtomicUsize,
    to_client: AtomicUsize,
}

fn address(url: &str) -> SocketAddr {
    url::Url::parse(url).unwrap().socket_addrs(|| None).unwrap()[0]
}

impl Relay {
    pub fn before(url: &str, round_trip: Duration) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let (own, state) = (listener.local_addr().unwrap(), Arc::<State>::default());
        let mut own_url = url::Url::parse(url).unwrap();
        own_url.set_host(Some("127.0.0.1")).unwrap();
        own_url.set_port(Some(own.port())).unwrap();
        let relay = Self { url: own_url.into(), own, state: state.clone() };
        relay.switch_to(url);
        spawn(move || {
            for client in listener.incoming().flatten() {
                let Some(upstream) = *state.upstream.lock().unwrap() else { return };
                let Ok(server) = TcpStream::connect(upstream) else { continue };
                state.clients.lock().unwrap().push(client.try_clone().unwrap());
                carry(&client, &server, round_trip / 2, state.clone(), |state| &state.to_server);
                carry(&server, &client, round_trip / 2, state.clone(), |state| &state.to_client);
            }
        });
        relay
    }

    /// Closes the open connections, and sends new ones to this server.
    pub fn switch_to(&self, url: &str) {
        self.point_at(Some(address(url)));
    }

    pub fn bytes_to_server(&self) -> usize {
        self.state.to_server.load(Relaxed)
    }

    pub fn bytes_to_client(&self) -> usize {
        self.state.to_client.load(Relaxed)
    }

    fn point_at(&self, upstream: Option<SocketAddr>) {
        *self.state.upstream.lock().unwrap() = upstream;
        for client in self.state.clients.lock().unwrap().drain(..) {
            let _ = client.shutdown(Shutdown::Both);
        }
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        self.point_at(None);
        // Wakes the thread that accepts, so that it ends.
        let _ = TcpStream::connect(self.own);
    }
}

fn carry(
    from: &TcpStream,
    to: &TcpStream,
    delay: Duration,
    state: Arc<State>,
    counter: fn(&State) -> &AtomicUsize,
) {
    let (mut from, mut to) = (from.try_clone().unwrap(), to.try_clone().unwrap());
    let _ = to.set_nodelay(true);
    let (sender, on_the_way) = mpsc::channel();
    spawn(move || {
        let mut buffer = vec![0; 64 << 10];
        while let Ok(length @ 1..) = from.read(&mut buffer) {
            counter(&state).fetch_add(length, Relaxed);
            let _ = sender.send((Instant::now() + delay, buffer[..length].to_vec()));
        }
    });
    spawn(move || {
        let _ = on_the_way.iter().try_for_each(|(due, bytes): (Instant, Vec<u8>)| {
            sleep(due.saturating_duration_since(Instant::now()));
            to.write_all(&bytes)
        });
        let _ = to.shutdown(Shutdown::Both);
    });
}
