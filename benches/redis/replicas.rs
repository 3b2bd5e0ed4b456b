//! Three replicas of the web service on one database, each under its own wrk.
//!
//! wrk cannot tell a stale page. So beside it a probe writes a page through one replica, and reads
//! it through the other two: at once, and again after a pause.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};

const SECONDS: u64 = 30;
const SCRIPT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/web_service/load.lua");

/// wrk leaves this page alone.
const PROBE: &str = "/pages/0";
const PAUSE: Duration = Duration::from_millis(20);

struct Replica {
    process: Child,
    address: String,
}

impl Replica {
    fn start(service: &str, database: &Path, redis_url: Option<&str>) -> Result<Self> {
        let mut command = Command::new(service);
        command.arg("0").arg(database).args(redis_url).stdout(Stdio::piped());
        let process = command.spawn().with_context(|| format!("cannot run {service}"))?;
        let mut replica = Self { process, address: String::new() };
        let mut greeting = String::new();
        BufReader::new(replica.process.stdout.as_mut().context("no output")?)
            .read_line(&mut greeting)?;
        let address = greeting.split_once("http://").and_then(|(_, url)| url.split_once('/'));
        replica.address = address.context("the service did not start")?.0.to_owned();
        Ok(replica)
    }

    fn start_wrk(&self, seed: usize) -> Result<Child> {
        let mut wrk = Command::new("wrk");
        wrk.args(["-t1", "-c16", "--latency", "-s", SCRIPT, &format!("-d{SECONDS}s")]);
        wrk.arg(format!("http://{}", self.address))
            .args(["--", &seed.to_string()])
            .stdout(Stdio::piped());
        wrk.spawn().context("cannot run wrk")
    }

    fn ask(&self, method: &str, path: &str, body: &str) -> Result<String> {
        let mut stream = TcpStream::connect(&self.address)?;
        let request =
            format!("{method} {path} HTTP/1.0\r\ncontent-length: {}\r\n\r\n{body}", body.len());
        stream.write_all(request.as_bytes())?;
        let mut response = String::new();
        stream.read_to_string(&mut response)?;
        ensure!(response.starts_with("HTTP/1.0 2"), "{response}");
        Ok(response.split_once("\r\n\r\n").context("no body")?.1.to_owned())
    }
}

impl Drop for Replica {
    fn drop(&mut self) {
        _ = self.process.kill();
        _ = self.process.wait();
    }
}

pub fn print(service: &str, redis_url: &str) -> Result<()> {
    for (title, redis_url) in [("Without Redis", None), ("With Redis", Some(redis_url))] {
        println!("{title}");
        let directory = tempfile::tempdir()?;
        let start = |_| Replica::start(service, &directory.path().join("pages.db"), redis_url);
        let replicas = (0..3).map(start).collect::<Result<Vec<_>>>()?;
        let loads = replicas.iter().zip(0..).map(|(it, seed)| it.start_wrk(seed));
        let loads = loads.collect::<Result<Vec<_>>>()?;
        print_stale_reads(&replicas)?;
        for wrk in loads {
            let report = String::from_utf8(wrk.wait_with_output()?.stdout)?;
            let words = ["50%  ", "99%  ", "requests in", "errors", "Non-2xx"];
            let lines = report.lines().filter(|line| words.iter().any(|word| line.contains(word)));
            println!("  wrk: {}", Vec::from_iter(lines.flat_map(str::split_whitespace)).join(" "));
        }
        let series = ["hits_total", "redis_hits_total", "redis_errors_total"];
        let series = series.map(|name| format!("sharded_lfu_{name}"));
        for series in series.iter().map(String::as_str).chain(["database_selects_total"]) {
            println!("  {series}: {}", total(&replicas, series)?);
        }
    }
    Ok(())
}

fn print_stale_reads(replicas: &[Replica]) -> Result<()> {
    let (start, mut writes, mut stale) = (Instant::now(), 0, [0, 0]);
    while start.elapsed().as_secs() < SECONDS {
        writes += 1;
        let text = writes.to_string();
        replicas[writes % 3].ask("PUT", PROBE, &text)?;
        for stale in &mut stale {
            for other in [writes + 1, writes + 2] {
                *stale += usize::from(replicas[other % 3].ask("GET", PROBE, "")? != text);
            }
            thread::sleep(PAUSE);
        }
    }
    println!("  stale reads of {}: {} at once, {} after {PAUSE:?}", writes * 2, stale[0], stale[1]);
    Ok(())
}

fn total(replicas: &[Replica], series: &str) -> Result<u64> {
    let of = |replica: &Replica| {
        let page = replica.ask("GET", "/metrics", "")?;
        let value = page.lines().find_map(|line| line.strip_prefix(series)?.rsplit(' ').next());
        Ok(value.unwrap_or("0").parse::<u64>()?)
    };
    replicas.iter().map(of).sum()
}
