//! A `redis-server` process for one test. `REDIS_SERVER` names another program to run, such as
//! `valkey-server`.

use std::ffi::OsString;
use std::net::{Ipv4Addr, UdpSocket};
use std::process::{self, Child, Command};
use std::sync::LazyLock;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};
use std::{env, fmt, fs, thread};

use redis::{Client, ClientTlsConfig, FromRedisValue, RedisResult, TlsCertificates, ToRedisArgs};
use tempfile::TempDir;
use tokio::net::TcpSocket;

/// Only turns a hang into a failure.
pub const PATIENCE: Duration = Duration::from_secs(60);

/// Options under which `CLIENT` is an unknown command, as it is on many managed services. The tests
/// still need it to drop connections, so it gets another name.
pub const WITHOUT_CLIENT: [&str; 3] = ["--rename-command", "CLIENT", HIDDEN_CLIENT];
const HIDDEN_CLIENT: &str = "HIDDEN-CLIENT";

pub struct Server {
    process: Child,
    pub port: Port,
    options: Vec<String>,
    directory: TempDir,
}

impl Server {
    pub fn start() -> Self {
        Self::with(&[])
    }

    /// `PORT` in an option stands for the server's port.
    pub fn with(options: &[&str]) -> Self {
        let (directory, port) = (TempDir::new().unwrap(), Port::reserve());
        // A sentinel keeps its state in this file.
        fs::write(directory.path().join("config"), "").unwrap();
        let options =
            Vec::from_iter(options.iter().map(|it| it.replace("PORT", &port.to_string())));
        Self { process: launch(&port, &options, &directory), port, options, directory }
    }

    pub fn url(&self) -> String {
        match self.has_tls() {
            true => format!("rediss://localhost:{}", self.port),
            false => format!("redis://127.0.0.1:{}", self.port),
        }
    }

    pub fn has_tls(&self) -> bool {
        self.option("--tls-port").is_some()
    }

    /// A connection as the default user, with the password that the server was started with. Over TLS
    /// it shows the server's own certificate.
    pub fn connect(&self) -> RedisResult<redis::Connection> {
        let pem = |option| Some(fs::read(self.option(option)?).unwrap());
        let client = match pem("--tls-cert-file").zip(pem("--tls-key-file")) {
            Some((client_cert, client_key)) => {
                let client_tls = Some(ClientTlsConfig { client_cert, client_key });
                let root_cert = pem("--tls-ca-cert-file");
                Client::build_with_tls(self.url(), TlsCertificates { client_tls, root_cert })?
            }
            None => Client::open(self.url())?,
        };
        let mut connection = client.get_connection()?;
        connection.set_read_timeout(Some(PATIENCE))?;
        if let Some(password) = self.option("--requirepass") {
            redis::cmd("AUTH").arg(password).exec(&mut connection)?;
        }
        Ok(connection)
    }

    /// The value with which the server was given an option.
    fn option(&self, name: &str) -> Option<&String> {
        self.options.iter().skip_while(|option| *option != name).nth(1)
    }

    pub fn try_ask<T: FromRedisValue>(&self, command: impl ToRedisArgs) -> RedisResult<T> {
        redis::Cmd::new().arg(command).query(&mut self.connect()?)
    }

    /// Asks again if the connection is dropped, which a sentinel does to every client in a failover.
    #[track_caller]
    pub fn ask<T: FromRedisValue>(&self, command: impl ToRedisArgs) -> T {
        match self.try_ask(&command) {
            Err(error) if error.is_connection_dropped() => self.try_ask(&command).unwrap(),
            result => result.unwrap(),
        }
    }

    #[track_caller]
    pub fn run(&self, command: &str) {
        self.ask::<()>(Vec::from_iter(command.split(' ')));
    }

    pub fn keys(&self) -> Vec<Vec<u8>> {
        self.ask(&["KEYS", "*"])
    }

    /// What follows a label in `INFO`, such as `role:`, up to the next comma.
    pub fn info(&self, label: &str) -> Option<String> {
        let info: String = self.ask(&["INFO", "everything"]);
        let rest = info.lines().find_map(|line| line.strip_prefix(label))?;
        rest.split(',').next().map(str::to_owned)
    }

    /// A figure from `INFO`, such as `evicted_keys:` or `cmdstat_eval:calls=`.
    pub fn figure(&self, label: &str) -> u64 {
        self.info(label).map_or(0, |figure| figure.parse().unwrap())
    }

    /// Closes the connections of all clients. One that has subscribed is of another type.
    pub fn drop_clients(&self) {
        self.drop_connections("normal");
        self.drop_connections("pubsub");
    }

    /// `kind` is a type of `CLIENT KILL`.
    pub fn drop_connections(&self, kind: &str) {
        self.run(&format!("{} KILL TYPE {kind}", self.client_command()));
    }

    /// The ids of the connections on which replicas hear of changes.
    pub fn listeners(&self) -> Vec<u64> {
        let list: String = self.ask((self.client_command(), "LIST"));
        let id_if_listening = |line: &str| {
            let field = |name| line.split(' ').find_map(|field| field.strip_prefix(name));
            // These flags mean tracking and subscribed. Sentinels subscribe too.
            let is_listening = field("flags=")?.contains(['t', 'P']) && !line.contains("sentinel");
            is_listening.then(|| field("id=")?.parse().ok())?
        };
        list.lines().filter_map(id_if_listening).collect()
    }

    pub fn drop_connection(&self, id: u64) {
        self.run(&format!("{} KILL ID {id}", self.client_command()));
    }

    fn client_command(&self) -> &str {
        let is_hidden = self.options.iter().any(|option| option == HIDDEN_CLIENT);
        if is_hidden { HIDDEN_CLIENT } else { "CLIENT" }
    }

    pub fn kill(&mut self) {
        _ = self.process.kill();
        _ = self.process.wait();
    }

    pub fn restart(&mut self) {
        self.kill();
        self.process = launch(&self.port, &self.options, &self.directory);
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

/// A TCP port on loopback that no other test uses while this lives, in this process or another.
pub struct Port {
    pub number: u16,
    /// The UDP port of the same number is the lock, so the TCP port stays ours during a restart.
    _lock: UdpSocket,
}

impl Port {
    /// A cluster node also listens this far above its port. Redis 6 has no setting for that.
    const BUS_OFFSET: u16 = 10_000;

    /// Both the port and its bus port are below those that the system gives to connections.
    pub fn reserve() -> Self {
        static TRIED: AtomicU32 = AtomicU32::new(0);
        loop {
            let place = process::id() % 10 * 1000 + TRIED.fetch_add(1, Relaxed);
            let number = 12_000 + (place % u32::from(Self::BUS_OFFSET)) as u16;
            if let Ok(lock) = UdpSocket::bind((Ipv4Addr::LOCALHOST, number))
                && is_free(number)
                && is_free(number + Self::BUS_OFFSET)
            {
                return Self { number, _lock: lock };
            }
        }
    }
}

impl fmt::Display for Port {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.number.fmt(f)
    }
}

fn is_free(port: u16) -> bool {
    // It must not listen: a child that another test is spawning holds a copy for a moment.
    let socket = TcpSocket::new_v4().unwrap();
    socket.set_reuseaddr(true).unwrap();
    socket.bind((Ipv4Addr::LOCALHOST, port).into()).is_ok()
}

/// The first number of the server's version. Valkey's numbers go on from Redis 7.
pub fn major_version() -> u32 {
    static VERSION: LazyLock<u32> = LazyLock::new(|| {
        let output = Command::new(program()).arg("--version").output().expect(NOT_INSTALLED);
        let text = String::from_utf8(output.stdout).unwrap();
        text.split_once("v=").and_then(|(_, rest)| rest.split('.').next()?.parse().ok()).unwrap()
    });
    *VERSION
}

/// Blocks the thread until `holds` does.
#[track_caller]
pub fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed() < PATIENCE, "it never came about that {what}");
        thread::sleep(Duration::from_millis(20));
    }
}

const NOT_INSTALLED: &str = "redis-server is installed, or REDIS_SERVER names a program";

fn program() -> OsString {
    env::var_os("REDIS_SERVER").unwrap_or_else(|| "redis-server".into())
}

fn launch(port: &Port, options: &[String], directory: &TempDir) -> Child {
    let [log, config] = ["log", "config"].map(|name| directory.path().join(name));
    fs::write(&log, "").unwrap();
    let mut process = Command::new(program())
        .arg(config)
        .args(["--bind", "127.0.0.1", "--port", &port.to_string(), "--save", "", "--logfile"])
        .arg(&log)
        .args(["--repl-diskless-sync-delay", "0"])
        .args(options)
        .current_dir(directory)
        .spawn()
        .expect(NOT_INSTALLED);
    let start = Instant::now();
    loop {
        let log = fs::read_to_string(&log).unwrap();
        if log.contains("Ready to accept") || log.contains("Sentinel ID") {
            return process;
        }
        if process.try_wait().unwrap().is_some() || start.elapsed() > PATIENCE {
            _ = process.kill();
            _ = process.wait();
            panic!("the server did not start: {log}");
        }
        thread::sleep(Duration::from_millis(5));
    }
}
