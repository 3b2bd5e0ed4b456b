//! An address in front of a server, as a DNS name or a load balancer is. It has threads of its own.

use std::io::{self, Read, Write};
use std::net::{Ipv4Addr, Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};

use crate::server::Server;

/// Throttled replies are cut into this many pieces a second.
const PIECES_PER_SECOND: u32 = 200;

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
    reply_bytes_per_second: Option<u32>,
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

    /// Each reply and notice takes this long to arrive, as from a distant server.
    pub fn delay_replies(&self, delay: Duration) {
        self.shared.state.lock().reply_delay = delay;
    }

    /// Replies and notices arrive at this rate on each connection, in a piece every few milliseconds.
    pub fn throttle_replies(&self, bytes_per_second: u32) {
        self.shared.state.lock().reply_bytes_per_second = Some(bytes_per_second);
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
    _ = (client.set_nodelay(true), server.set_nodelay(true));
    let (to_client, mut to_server) = (client.try_clone().unwrap(), server.try_clone().unwrap());
    thread::spawn(move || {
        for_each_chunk(&client, |chunk| to_server.write_all(chunk).is_ok());
        _ = to_server.shutdown(Shutdown::Both);
    });
    // Replies are read as they come, so that the delay of one is not added to that of the next.
    let (sender, replies) = mpsc::channel();
    thread::spawn(move || {
        for_each_chunk(&server, |chunk| sender.send((Instant::now(), chunk.to_vec())).is_ok());
    });
    thread::spawn(move || {
        _ = replies.iter().try_for_each(|(came, chunk)| shared.pass_on(came, &chunk, &to_client));
        _ = to_client.shutdown(Shutdown::Both);
    });
}

/// Ends when the stream does, or when `take` returns false.
fn for_each_chunk(mut from: &TcpStream, mut take: impl FnMut(&[u8]) -> bool) {
    let mut buffer = [0; 16 << 10];
    while let Ok(length @ 1..) = from.read(&mut buffer)
        && take(&buffer[..length])
    {}
}

impl Shared {
    fn pass_on(&self, came: Instant, replies: &[u8], mut client: &TcpStream) -> io::Result<()> {
        let mut state = self.state.lock();
        self.replies_released.wait_while(&mut state, |it| it.holds_replies);
        let (delay, rate) = (state.reply_delay, state.reply_bytes_per_second);
        drop(state);
        thread::sleep(delay.saturating_sub(came.elapsed()));
        let Some(rate) = rate else { return client.write_all(replies) };
        replies.chunks(rate.div_ceil(PIECES_PER_SECOND) as usize).try_for_each(|piece| {
            thread::sleep(Duration::from_secs(piece.len() as u64) / rate);
            client.write_all(piece)
        })
    }
}
