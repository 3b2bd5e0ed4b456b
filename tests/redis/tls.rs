//! TLS, in each topology. Every server takes only TLS, and demands a certificate of its clients.

use std::path::PathBuf;
use std::process::Command;
use std::{env, fs};

use sharded_lfu::ShardedLfu;
use sharded_lfu::redis::ErrorKind;
use tempfile::TempDir;

use crate::connecting::{PASSWORD, assert_refused, assert_works, builder, url_as};
use crate::deployment::{Deployment, Failover, Topology};
use crate::rig::*;
use crate::server::Server;

const BY_NAME: &str = "DNS:localhost";
const BY_NAME_OR_ADDRESS: &str = "DNS:localhost,IP:127.0.0.1";

/// An authority `ca`, a certificate `leaf` that it has issued, and another authority `stranger`.
struct Certificates(TempDir);

impl Certificates {
    fn issue(hosts: &str) -> Self {
        let directory = TempDir::new().unwrap();
        let leaf = format!(
            "-CA ca.pem -CAkey ca.key -addext subjectAltName={hosts} -addext basicConstraints=CA:FALSE"
        );
        for (name, options) in [("ca", ""), ("stranger", ""), ("leaf", &leaf)] {
            let arguments = format!(
                "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name} \
                 -keyout {name}.key -out {name}.pem {options}"
            );
            let mut openssl = Command::new("openssl");
            let output =
                openssl.args(arguments.split_whitespace()).current_dir(&directory).output();
            assert!(output.as_ref().unwrap().status.success(), "{output:?}");
        }
        Self(directory)
    }

    fn pem(&self, file: &str) -> Vec<u8> {
        fs::read(self.0.path().join(file)).unwrap()
    }

    /// Calls `start` with the options for a server, and `more` of them.
    fn serve<T>(&self, more: &[&str], start: impl FnOnce(&[&str]) -> T) -> T {
        let path = |file| self.0.path().join(file).display().to_string();
        let [ca, leaf, key] = ["ca.pem", "leaf.pem", "leaf.key"].map(path);
        let files = ["--tls-ca-cert-file", &ca, "--tls-cert-file", &leaf, "--tls-key-file", &key];
        let ports = ["--port", "0", "--tls-port", "PORT", "--tls-replication", "yes"];
        start(&[&files, &ports, more].concat())
    }

    fn show_leaf(&self, builder: Builder) -> Builder {
        builder.client_certificate(self.pem("leaf.pem"), self.pem("leaf.key"))
    }

    /// With `--features redis/tls-rustls-insecure`, set `REDIS_ALLOWS_INSECURE`.
    async fn assert_strangers_are_refused_unless_insecure(&self, url: &str) {
        let doubting = || self.show_leaf(builder()).root_certificates(self.pem("stranger.pem"));
        assert_refused(
            doubting().connect(url, "rows").await,
            ErrorKind::Unavailable,
            "certificate",
        );
        let insecure = format!("{url}#insecure");
        if env::var_os("REDIS_ALLOWS_INSECURE").is_some() {
            assert_works(doubting(), &insecure).await;
        } else {
            let refused = doubting().connect(&insecure, "rows").await;
            assert_refused(refused, ErrorKind::InvalidConfig, "tls-rustls-insecure");
        }
    }
}

#[tokio::test]
#[ignore = "needs redis-server and openssl"]
async fn tls_works_and_checks_both_certificates() {
    let certificates = Certificates::issue("IP:127.0.0.1");
    let server = certificates.serve(&["--requirepass", PASSWORD], Server::with);
    let url = url_as("", PASSWORD, &server).replace("redis:", "rediss:");
    let trusting = || builder().root_certificates(certificates.pem("ca.pem"));
    assert_works(certificates.show_leaf(trusting()), &url).await;
    certificates.assert_strangers_are_refused_unless_insecure(&url).await;

    let by_system = certificates.show_leaf(builder()).connect(&url, "rows").await;
    assert_refused(by_system, ErrorKind::Unavailable, "certificate");
    let misnamed = certificates.show_leaf(trusting()).connect(&server.url(), "rows").await;
    assert_refused(misnamed, ErrorKind::Unavailable, "not valid for name");
    assert_refused(trusting().connect(&url, "rows").await, ErrorKind::Unavailable, "");
    let keyless = builder().client_certificate(certificates.pem("leaf.pem"), "not a key");
    assert_refused(keyless.connect(&url, "rows").await, ErrorKind::InvalidConfig, "TLS");
}

#[tokio::test]
#[ignore = "needs redis-server and openssl"]
async fn an_authority_that_the_system_comes_to_trust_is_accepted() {
    // The environment says where the system's certificates are, so the test runs itself in a new one.
    let Some(system) = env::var_os("TEST_SYSTEM_ROOTS").map(PathBuf::from) else {
        let directory = TempDir::new().unwrap();
        let file = directory.path().join("roots.pem");
        let mut test = Command::new(env::current_exe().unwrap());
        test.args(["--ignored", "tls::an_authority_that_the_system_comes_to_trust_is_accepted"]);
        let output = test.envs([("TEST_SYSTEM_ROOTS", &file), ("SSL_CERT_FILE", &file)]).output();
        let report = String::from_utf8(output.unwrap().stdout).unwrap();
        return assert!(report.contains("ok. 1 passed"), "{report}");
    };
    let certificates = Certificates::issue(BY_NAME);
    let server = certificates.serve(&[], Server::with);
    fs::write(&system, certificates.pem("stranger.pem")).unwrap();
    let builder = certificates.show_leaf(builder()).allow_disconnected_start();
    let replica = builder.connect(&server.url(), "rows").await.unwrap();
    assert!(replica.stats().last_error.unwrap().to_string().contains("certificate"));
    fs::write(&system, certificates.pem("ca.pem")).unwrap();
    until_connected(&replica, true).await;
}

async fn assert_shares_through_a_failover(mut servers: Deployment, certificates: &Certificates) {
    let (database, keys, url) = (Database::new(), Vec::from_iter(0..30), servers.url());
    certificates.assert_strangers_are_refused_unless_insecure(&url).await;
    let connect = async || {
        let builder = database.builder(ShardedLfu::new(100)).max_staleness(millis(8000));
        let builder = certificates.show_leaf(builder).root_certificates(certificates.pem("ca.pem"));
        builder.connect(&url, "rows").await.unwrap()
    };
    let (a, b) = (connect().await, connect().await);
    keys.iter().for_each(|&key| database.set(key, 1));
    for replica in [&a, &b] {
        assert_eq!(read_many(replica, &keys).await, [Some(1); 30]);
    }
    assert_eq!(database.loads(), 30);
    assert!(servers.primaries().all(|primary| !records(primary).is_empty()));

    servers.promote_standby(0, Failover::Planned);
    for replica in [&a, &b] {
        let has_moved = || replica.stats().reconnects > 0 && replica.stats().is_connected;
        until("the replica reached the new primary", async || has_moved()).await;
    }
    read_many(&b, &keys).await;
    for key in keys {
        database.set(key, 2);
        a.invalidate(&key).await.unwrap();
        until_reads(&b, key, 2).await;
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
#[ignore = "needs redis-server and openssl"]
async fn tls_works_in_a_cluster_whose_certificate_names_only_the_host_of_the_url() {
    let certificates = Certificates::issue(BY_NAME);
    let start = |options: &[&str]| Deployment::with(Topology::Cluster, options);
    let servers = certificates.serve(&["--tls-cluster", "yes"], start);
    assert_shares_through_a_failover(servers, &certificates).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
#[ignore = "needs redis-server and openssl"]
async fn tls_works_with_sentinels_and_their_primary() {
    let certificates = Certificates::issue(BY_NAME_OR_ADDRESS);
    let servers = certificates.serve(&[], |options| Deployment::with(Topology::Sentinel, options));
    assert_shares_through_a_failover(servers, &certificates).await;
}
