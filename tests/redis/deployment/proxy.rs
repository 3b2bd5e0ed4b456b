//! An address in front of a server, as a DNS name or a load balancer is. It has threads of its own.

use std::io::{Read, Write};
use std::net::{Ipv4Addr, Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use parking_lot::{Condvar, Mutex};

use crate::server::Server;

pub struct Proxy {
    address: SocketAddr,
    shared: Arc<Shared>,
}

#[derive(Default)]
struct Shared {
    state: Mutex<State>,
    replies_released: Condvar,
}

#[derive(Default)]
struct State {
    /// Where new connections go. `None` closes the proxy.
    port: Option<u16>,
    holds_replies: bool,
    reply_delay: Duration,
}

impl Proxy {
    pub fn to(server: &Server) -> Self {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
        let proxy = Self { address: listener.local_addr().unwrap(), shared: Arc::default() };
        proxy.lead_to(server);
        let shared = Arc::clone(&proxy.shared);
        thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let Some(port) = shared.state.lock().port else { return };
                if let Ok(server) = TcpStream::connect((Ipv4Addr::LOCALHOST, port)) {
                    join(client, server, Arc::clone(&shared));
                }
            }
        });
        proxy
    }

    pub fn url(&self) -> String {
        format!("redis://{}", self.address)
    }

    /// Connections that are open stay with their server.
    pub fn lead_to(&self, server: &Server) {
        self.shared.state.lock().port = Some(server.port.number);
    }

    /// Requests still arrive, but replies and notices wait.
    pub fn hold_replies(&self) {
        self.shared.state.lock().holds_replies = true;
    }

    /// Each reply and notice takes at least this long.
    pub fn delay_replies(&self, delay: Duration) {
        self.shared.state.lock().reply_delay = delay;
    }

    pub fn release_replies(&self) {
        self.shared.state.lock().holds_replies = false;
        self.shared.replies_released.notify_all();
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        self.shared.state.lock().port = None;
        self.release_replies();
        // This wakes the thread that accepts. The others end with their connections.
        _ = TcpStream::connect(self.address);
    }
}

fn join(client: TcpStream, server: TcpStream, shared: Arc<Shared>) {
    let (to_client, to_server) = (client.try_clone().unwrap(), server.try_clone().unwrap());
    thread::spawn(move || forward(client, to_server, || {}));
    thread::spawn(move || {
        forward(server, to_client, || {
            shared.replies_released.wait_while(&mut shared.state.lock(), |it| it.holds_replies);
            let delay = shared.state.lock().reply_delay;
            thread::sleep(delay);
        });
    });
}

fn forward(mut from: TcpStream, mut to: TcpStream, wait_for_release: impl Fn()) {
    _ = to.set_nodelay(true);
    let mut buffer = [0; 16 << 10];
    while let Ok(length @ 1..) = from.read(&mut buffer) {
        wait_for_release();
        if to.write_all(&buffer[..length]).is_err() {
            break;
        }
    }
    _ = from.shutdown(Shutdown::Both);
    _ = to.shutdown(Shutdown::Both);
}
