//! A `redis-server` process for one test.

use std::fs;
use std::net::Ipv4Addr;
use std::process::{self, Child, Command};
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::{Duration, Instant};

use redis::{FromRedisValue, ToRedisArgs};
use tempfile::TempDir;
use tokio::net::TcpSocket;

pub struct Server {
    process: Child,
    pub port: u16,
    options: Vec<String>,
    directory: TempDir,
}

impl Server {
    pub fn start() -> Self {
        Self::with(&[])
    }

    /// `PORT` in an option stands for the server's port.
    pub fn with(options: &[&str]) -> Self {
        let (directory, port) = (TempDir::new().unwrap(), free_port());
        let options =
            Vec::from_iter(options.iter().map(|it| it.replace("PORT", &port.to_string())));
        Self { process: launch(port, &options, &directory), port, options, directory }
    }

    pub fn url(&self) -> String {
        format!("redis://127.0.0.1:{}", self.port)
    }

    pub fn ask<T: FromRedisValue>(&self, command: impl ToRedisArgs) -> T {
        let mut connection = redis::Client::open(self.url()).unwrap().get_connection().unwrap();
        redis::Cmd::new().arg(command).query(&mut connection).unwrap()
    }

    pub fn run(&self, command: &str) {
        self.ask::<()>(Vec::from_iter(command.split(' ')));
    }

    pub fn keys(&self) -> Vec<Vec<u8>> {
        self.ask(&["KEYS", "*"])
    }

    /// A figure from `INFO`, such as `evicted_keys:` or `cmdstat_eval:calls=`.
    pub fn figure(&self, label: &str) -> u64 {
        let info: String = self.ask(&["INFO", "everything"]);
        let rest = info.lines().find_map(|line| line.strip_prefix(label));
        rest.map_or(0, |rest| rest.split(',').next().unwrap().parse().unwrap())
    }

    pub fn kill(&mut self) {
        _ = self.process.kill();
        _ = self.process.wait();
    }

    pub fn restart(&mut self) {
        self.kill();
        self.process = launch(self.port, &self.options, &self.directory);
    }

    /// Its sockets stay open, and silent.
    pub fn pause(&self) {
        self.signal("STOP");
    }

    pub fn resume(&self) {
        self.signal("CONT");
    }

    fn signal(&self, name: &str) {
        let kill = format!("kill -{name} {}", self.process.id());
        assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.kill();
    }
}

/// Below the ports that the system hands out, and never the same twice, so that nothing takes a
/// server's port while it restarts.
pub fn free_port() -> u16 {
    static TAKEN: AtomicU32 = AtomicU32::new(0);
    loop {
        let port =
            12_000 + ((process::id() % 100 * 200 + TAKEN.fetch_add(1, Relaxed)) % 20_000) as u16;
        // It must not listen: a child that another test is spawning holds a copy for a moment.
        let socket = TcpSocket::new_v4().unwrap();
        socket.set_reuseaddr(true).unwrap();
        if socket.bind((Ipv4Addr::LOCALHOST, port).into()).is_ok() {
            return port;
        }
    }
}

fn launch(port: u16, options: &[String], directory: &TempDir) -> Child {
    let [log, config] = ["log", "config"].map(|name| directory.path().join(name));
    fs::write(&log, "").unwrap();
    // Sentinel needs a file.
    fs::write(&config, "").unwrap();
    let mut process = Command::new("redis-server")
        .arg(config)
        .args(["--bind", "127.0.0.1", "--port", &port.to_string(), "--save", "", "--logfile"])
        .arg(&log)
        .args(options)
        .current_dir(directory)
        .spawn()
        .expect("redis-server is installed");
    let start = Instant::now();
    loop {
        let log = fs::read_to_string(&log).unwrap();
        if log.contains("Ready to accept") || log.contains("Sentinel ID") {
            return process;
        }
        if process.try_wait().unwrap().is_some() || start.elapsed() > Duration::from_secs(60) {
            _ = process.kill();
            _ = process.wait();
            panic!("redis-server did not start: {log}");
        }
        thread::sleep(Duration::from_millis(5));
    }
}
