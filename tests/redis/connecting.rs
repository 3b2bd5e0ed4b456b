//! Passwords, users, and the servers that are refused.

use std::time::Duration;

use sharded_lfu::ShardedLfu;
use sharded_lfu::redis::{Error, ErrorKind};
use tempfile::TempDir;

use crate::rig::*;
use crate::server::{Port, Server};

pub const PASSWORD: &str = "hunter2";

pub fn builder() -> Builder {
    Database::new().builder(ShardedLfu::new(10))
}

pub async fn assert_works(builder: Builder, url: &str) {
    assert!(!format!("{builder:?}").contains("PRIVATE"));
    let replica = builder.connect(url, "rows").await.unwrap();
    assert_eq!(read(&replica, 1).await, Some(10));
    replica.invalidate(&1).await.unwrap();
    replica.invalidate_all().await.unwrap();
    assert_eq!(replica.stats().last_error, None);
    assert!(!format!("{replica:?}").contains(PASSWORD));
}

#[track_caller]
pub fn assert_refused(result: Result<Replica, Error>, kind: ErrorKind, words: &str) {
    let error = result.unwrap_err();
    assert!(error.kind() == kind && error.to_string().contains(words), "{error:?}");
    assert!(!format!("{error} {error:?}").contains(PASSWORD), "{error:?}");
}

pub fn url_as(user: &str, password: &str, server: &Server) -> String {
    format!("redis://{user}:{password}@127.0.0.1:{}", server.port)
}

#[tokio::test]
async fn a_bad_url_or_setting_is_named() {
    let unused = Port::reserve();
    let nobody = format!("127.0.0.1:{unused}");
    let refusals = [
        (String::new(), ErrorKind::InvalidConfig, "bad Redis URL"),
        (nobody.clone(), ErrorKind::InvalidConfig, "expected redis://"),
        (format!("http://:hunter2@{nobody}"), ErrorKind::InvalidConfig, "bad Redis URL"),
        (format!("redis://:hunter2@{nobody}/first"), ErrorKind::InvalidConfig, "database"),
        (format!("redis://:hunter2/@{nobody}"), ErrorKind::InvalidConfig, "percent-encoded"),
        (format!("redis+sentinel://:hunter2@{nobody}"), ErrorKind::InvalidConfig, "name"),
        (format!("redis+sentinel://:hunter2@{nobody}/main"), ErrorKind::Unavailable, "refused"),
        (format!("redis://:hunter2@{nobody}"), ErrorKind::Unavailable, "refused"),
    ];
    for (url, kind, words) in refusals {
        assert_refused(builder().connect(&url, "rows").await, kind, words);
    }
    let settings = [
        (builder().timeout(Duration::ZERO), "`timeout`"),
        (builder().lease(Duration::MAX), "`lease`"),
        (builder().max_staleness(Duration::ZERO), "`max_staleness`"),
        (builder().max_value_size(usize::MAX), "`max_value_size`"),
        (builder().root_certificates(""), "rediss://"),
    ];
    for (builder, words) in settings {
        let result = builder.connect(&format!("redis://{nobody}"), "rows").await;
        assert_refused(result, ErrorKind::InvalidConfig, words);
    }
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_password_works_and_a_wrong_one_is_named_but_not_shown() {
    let server = Server::with(&["--requirepass", "hunter2@/"]);
    assert_works(builder(), &(url_as("", "hunter2%40%2F", &server) + "/3")).await;
    for url in [url_as("", PASSWORD, &server), url_as("eve", PASSWORD, &server), server.url()] {
        assert_refused(builder().connect(&url, "rows").await, ErrorKind::Denied, "password");
    }
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_user_needs_the_documented_permissions_and_is_told_of_a_missing_one() {
    let server = Server::start();
    let page = include_str!("../../docs/redis.md");
    let rule = page.lines().find(|line| line.starts_with("ACL SETUSER")).unwrap();
    let rule = rule.replace("secret", PASSWORD).replace("users", "rows");
    let url = url_as("app", PASSWORD, &server);
    server.run(&rule);
    assert_works(builder(), &url).await;
    // Redis 6 cannot take away a subcommand alone.
    for command in ["client", "eval", "rename", "time", "scan", "ping", "pexpire", "pttl"] {
        server.run(&format!("{rule} -{command}"));
        assert_refused(builder().connect(&url, "rows").await, ErrorKind::Denied, "permission");
    }
    server.run(&format!("{rule} -info"));
    assert_works(builder(), &url).await;
    assert_refused(builder().connect(&url, "others").await, ErrorKind::Denied, "permission");
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_server_of_the_wrong_kind_is_refused() {
    let unused = Port::reserve();
    let nobody = unused.to_string();
    let cases: [(&[&str], _); 5] = [
        (&["--rename-command", "CLIENT", "", "--rename-command", "SUBSCRIBE", ""], "SUBSCRIBE"),
        (&["--rename-command", "HELLO", ""], "RESP3"),
        (&["--rename-command", "EVAL", ""], "scripts"),
        (&["--sentinel"], "Sentinel"),
        (&["--replicaof", "127.0.0.1", &nobody], "primary"),
    ];
    for (options, words) in cases {
        let server = Server::with(options);
        // The server echoes the arguments of a command that it lacks, which here has the password.
        let url =
            if options.contains(&"HELLO") { url_as("", PASSWORD, &server) } else { server.url() };
        assert_refused(builder().connect(&url, "rows").await, ErrorKind::Unsupported, words);
    }
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_unix_socket_works() {
    let directory = TempDir::new().unwrap();
    let path = directory.path().join("socket").display().to_string();
    let _server = Server::with(&["--unixsocket", &path]);
    assert_works(builder(), &format!("unix://{path}")).await;
}
