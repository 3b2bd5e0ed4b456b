//! The example proxy, between a client and an origin that write their bytes by hand.

#[path = "../../examples/caching_proxy/proxy.rs"]
mod proxy;

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::thread;

use tokio::runtime::Runtime;

const CHUNKS: &str = "4\r\nbody\r\n0\r\n\r\n";

/// Starts a proxy whose origin gives these answers, one for each connection, and then goes away.
fn start(answers: Vec<String>) -> (SocketAddr, Runtime) {
    let origin = TcpListener::bind("127.0.0.1:0").unwrap();
    let authority = origin.local_addr().unwrap().to_string().parse().unwrap();
    thread::spawn(move || {
        for answer in answers {
            let (mut stream, _) = origin.accept().unwrap();
            BufReader::new(&stream).lines().find(|line| line.as_ref().unwrap().is_empty());
            write!(stream, "HTTP/1.1 200 OK\r\nconnection: close\r\n{answer}").unwrap();
        }
    });
    let runtime = Runtime::new().unwrap();
    let listener = runtime.block_on(tokio::net::TcpListener::bind("127.0.0.1:0")).unwrap();
    let address = listener.local_addr().unwrap();
    runtime.spawn(proxy::serve(listener, authority));
    (address, runtime)
}

/// The status of the answer to a request that ends with `rest`.
fn status(address: SocketAddr, rest: &str) -> String {
    let mut stream = TcpStream::connect(address).unwrap();
    let request = format!("GET / HTTP/1.1\r\nhost: a.test\r\nconnection: close\r\n{rest}");
    stream.write_all(request.as_bytes()).unwrap();
    let mut answer = String::new();
    stream.read_to_string(&mut answer).unwrap();
    answer.split(' ').nth(1).unwrap().to_owned()
}

#[test]
fn a_transfer_coding_that_would_lose_its_label_is_refused() {
    let answer = |coding| {
        format!("cache-control: max-age=60\r\ntransfer-encoding: {coding}\r\n\r\n{CHUNKS}")
    };
    let codings = ["gzip, chunked", "gzip", "gzip\r\ntransfer-encoding: chunked", "Chunked"];
    let (address, _runtime) = start(codings.map(answer).into());
    assert_eq!(
        status(address, &format!("transfer-encoding: gzip, chunked\r\n\r\n{CHUNKS}")),
        "501"
    );
    assert_eq!(codings.map(|_| status(address, "\r\n")), ["502", "502", "502", "200"]);
}

#[test]
fn the_held_page_is_served_when_the_origin_breaks_off() {
    let stale = "cache-control: max-age=1\r\nage: 5\r\netag: \"1\"\r\ncontent-length: 0\r\n\r\n";

    let (address, _runtime) = start(vec![stale.to_owned(), String::new()]);
    assert_eq!([(); 2].map(|()| status(address, "\r\n")), ["200", "200"]);
}
