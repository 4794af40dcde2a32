//! The limit on open connections.
#![cfg(target_os = "linux")]

use std::io::Read;

use serde_json::json;

use crate::harness::*;
use crate::limits::{open, rest};
use crate::support::{and, example};

const PROBE: &str = "GET /healthz HTTP/1.1\r\nhost: x\r\n\r\n";

#[test]
fn idle_connections_past_the_limit_on_files_are_shed_and_the_probes_answer() {
    let server = Sklar::start(in_shell("ulimit -n 128").args(["serve", "--idle-timeout=1000"]));
    let texts = ["", "GET /hea", PROBE].into_iter().cycle();
    let mut idle = Vec::from_iter(texts.take(200).map(|text| open(&server, text)));
    assert_eq!(server.get("/healthz").status(), 200);
    assert_eq!(server.post("price/vanilla", &[], &small_price()).status(), 200);
    assert!(server.metric("sklar_connections") <= 64.0);

    let mut start = [0; 12];
    idle[197].read_exact(&mut start).unwrap();
    assert_eq!(&start, b"HTTP/1.1 200");
    let oldest = Vec::from_iter(idle.into_iter().take(3).map(rest));
    assert!(oldest[0].is_empty() && oldest[1].is_empty() && oldest[2].ends_with("ok\n"));
}

#[test]
fn the_soft_limit_on_files_is_raised() {
    let server = Sklar::start(in_shell("ulimit -n 500 && ulimit -S -n 50").arg("serve"));
    let _idle = Vec::from_iter((0..99).map(|_| open(&server, "")));
    server.until_metric("sklar_connections", 100.0);
}

#[test]
fn slow_uploads_leave_a_connection_for_the_probes() {
    let server = Sklar::serve(&["--max-connections=8", "--idle-timeout=1000"]);
    let head = "POST /v1/cva HTTP/1.1\r\nhost: x\r\ncontent-length: 9\r\n\r\n{";
    let _slow = Vec::from_iter((0..20).map(|_| open(&server, head)));
    assert_eq!(server.get("/healthz").status(), 200);
    server.until_metric("sklar_requests_total{route=\"/v1/cva\",status=\"503\"}", 13.0);
}

#[test]
fn callers_who_do_not_read_their_answers_leave_one_too() {
    let server = Sklar::serve(&["--max-connections=4", "--idle-timeout=1000"]);
    let body = and(&example("distribution/clayton"), json!({"samples": 300_000})).to_string();
    let head =
        format!("POST /v1/distribution HTTP/1.1\r\nhost: x\r\ncontent-length: {}", body.len());
    let mut start = [0; 12];
    let callers = [(); 4].map(|()| {
        let mut caller = open(&server, &format!("{head}\r\n\r\n{body}"));
        caller.read_exact(&mut start).unwrap();
        caller
    });
    assert_eq!(&start, b"HTTP/1.1 503");
    assert_eq!(server.get("/healthz").status(), 200);
    drop(callers);
}
