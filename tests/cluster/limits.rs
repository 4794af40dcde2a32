//! Limits, overload, deadlines and stopping.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::thread::scope;

use serde_json::{Value, json};

use crate::harness::*;
use crate::support::example;

const KEY: &str = "a-key-that-is-long-enough";

const LONG: &str = "sklar_running{lane=\"long\"}";

/// Outlasts any test, yet its estimate is within the default deadline.
pub fn endless() -> Value {
    cva(2e8, 1)
}

pub fn open(server: &Sklar, text: &str) -> TcpStream {
    let mut stream = TcpStream::connect(&server.address).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream.write_all(text.as_bytes()).unwrap();
    stream
}

fn start(server: &Sklar, body: &Value) -> TcpStream {
    let body = body.to_string();
    open(
        server,
        &format!(
            "POST /v1/cva HTTP/1.1\r\nhost: x\r\ncontent-length: {}\r\n\r\n{body}",
            body.len()
        ),
    )
}

pub fn rest(mut stream: TcpStream) -> String {
    let mut text = String::new();
    stream.read_to_string(&mut text).unwrap();
    text
}

#[test]
fn past_a_limit_the_413_names_the_flag_and_the_field() {
    let server = Sklar::serve(&[
        "--max-trades=2",
        "--max-observations=3",
        "--max-assets=1",
        "--max-batch=1",
        "--max-body=10kB",
        "--max-memory=50MB",
        "--deadline=1",
    ]);
    let trades = |count| {
        let mut request = small_price();
        request["trades"] = vec![request["trades"][0].clone(); count].into();
        request
    };
    let mut quantiles = cva(1e6, 1);
    quantiles["pfe_levels"] = json!([0.95]);
    assert_eq!(server.post("price/vanilla", &[], &trades(2)).status(), 200);
    for (route, request, pointer, flag) in [
        ("price/vanilla", trades(3), "/trades", "--max-trades"),
        ("price/vanilla", trades(50_000), "", "--max-body"),
        (
            "calibrate/copula",
            json!({"observations": vec![[1, 2]; 4]}),
            "/observations",
            "--max-observations",
        ),
        (
            "calibrate/basket",
            json!({"assets": [{"quotes": [{}, {}, {}]}]}),
            "/assets/0/quotes",
            "--max-trades",
        ),
        ("price/basket", json!({"assets": [{}, {}]}), "/assets", "--max-assets"),
        ("batch", batch("cva", [json!({}), json!({})]), "/requests", "--max-batch"),
        ("cva", quantiles, "/simulation/paths", "--max-memory"),
        ("cva", cva(1e10, 1), "/simulation/paths", "--deadline"),
    ] {
        let response = server.post(route, &[], &request);
        assert_eq!(response.status(), 413, "{}", response.body());
        let fault = &json_of(&response)["errors"][0];
        assert!(
            fault["pointer"] == pointer && fault["detail"].as_str().unwrap().contains(flag),
            "{fault}"
        );
    }
}

#[test]
fn a_full_queue_gives_503_while_small_requests_and_probes_pass() {
    let server = Sklar::serve(&["--threads=1", "--queue=1", "--deadline=1000"]);
    let callers = [(); 3].map(|()| {
        let busy = || server.metric(LONG) + server.metric("sklar_queue_depth{lane=\"long\"}");
        let (before, caller) = (busy(), start(&server, &endless()));
        until("it is in its lane", || (busy() > before).then_some(()));
        caller
    });
    let refused = server.post("cva", &[], &endless());
    assert!(refused.status() == 503 && refused.headers().contains_key("retry-after"));
    assert_eq!(server.metric("sklar_refusals_total{reason=\"overloaded\"}"), 1.0);
    assert_eq!(server.post("price/vanilla", &[], &small_price()).status(), 200);
    assert_eq!(server.get("/healthz").status(), 200);

    drop(callers);
    server.until_metric("sklar_requests_total{route=\"/v1/cva\",status=\"499\"}", 3.0);
    server.until_metric("sklar_running", 0.0);
}

#[test]
fn a_caller_may_ask_for_a_shorter_deadline() {
    let server = Sklar::serve(&["--deadline=1000"]);
    assert_eq!(server.post("cva", &[("sklar-deadline", "0.2")], &endless()).status(), 504);
    server.until_metric("sklar_running", 0.0);
    assert_eq!(server.post("cva", &[("sklar-deadline", "soon")], &endless()).status(), 400);
}

#[test]
fn idle_and_stalled_connections_are_closed() {
    let server = Sklar::serve(&["--idle-timeout=0.3"]);
    assert_eq!(rest(open(&server, "")), "");
    assert!(!rest(open(&server, "GET /healthz HT")).contains("200"));
    assert!(rest(open(&server, "GET /healthz HTTP/1.1\r\nhost: x\r\n\r\n")).ends_with("ok\n"));
    let stalled = open(&server, "POST /v1/cva HTTP/1.1\r\nhost: x\r\ncontent-length: 9\r\n\r\n{");
    assert!(rest(stalled).starts_with("HTTP/1.1 408"));
}

#[test]
fn bodies_share_a_budget_that_small_ones_do_not_need() {
    let server = Sklar::serve(&["--body-memory=1MiB"]);
    let padding = " ".repeat(900_000);
    let _slow = open(
        &server,
        &format!("POST /v1/cva HTTP/1.1\r\nhost: x\r\ncontent-length: 999999\r\n\r\n{padding}"),
    );
    until("it has arrived", || (server.metric("sklar_reserved_bytes") >= 9e5).then_some(()));
    assert_eq!(server.call("POST", "/v1/cva", &[], &padding).status(), 503);
    let draws = |samples: u32| json!({"rate": 0, "assets": [small_price()["asset"]], "expiry": 1, "samples": samples});
    assert_eq!(
        [20_000, 200_000].map(|samples| server.post("distribution", &[], &draws(samples)).status()),
        [503, 413]
    );
    assert_eq!(server.post("price/vanilla", &[], &small_price()).status(), 200);
}

#[test]
fn an_answer_that_leaves_the_body_unread_says_that_the_connection_ends() {
    let server = Sklar::start(command(&["serve", "--max-body=1MB"]).env("SKLAR_KEYS", KEY));
    let key = format!("authorization: Bearer {KEY}\r\n");
    for (line, headers, length, status) in [
        ("POST /v1/cva", "", 900_000, 401),
        ("POST /v1/nothing", &key, 900_000, 404),
        ("PUT /v1/cva", &key, 900_000, 405),
        ("POST /v1/cva", &format!("{key}sklar-deadline: soon\r\n"), 900_000, 400),
        ("POST /v1/cva", &key, 2_000_000, 413),
        ("GET /healthz", "", 900_000, 200),
    ] {
        let head = format!("{line} HTTP/1.1\r\nhost: x\r\n{headers}content-length: {length}\r\n");
        let answer = rest(open(&server, &format!("{head}\r\n{}", " ".repeat(length))));
        assert!(answer.starts_with(&format!("HTTP/1.1 {status}")), "{answer}");
        assert!(answer.contains("connection: close"), "{answer}");
    }
    let read = server.post("cva", &[("authorization", &format!("Bearer {KEY}"))], &json!({}));
    assert_eq!((read.status().as_u16(), read.headers().get("connection")), (422, None));
}

#[test]
fn on_sigterm_readyz_fails_and_work_in_flight_finishes() {
    let mut server = Sklar::serve(&["--drain=0", "--grace=100", "--threads=1"]);
    let running = &server;
    scope(|scope| {
        let holder = start(running, &cva(5e7, 1));
        running.until_metric(LONG, 1.0);
        let caller = scope.spawn(|| running.post("cva", &[], &cva(2e6, 1)).status());
        until("both run", || {
            (running.metric("sklar_running") - running.metric("sklar_running{lane=\"quick\"}")
                == 2.0)
                .then_some(())
        });
        running.process.signal("TERM");
        until("it is not ready", || (running.get("/readyz").status() == 503).then_some(()));
        assert_eq!(running.get("/healthz").status(), 200);
        until("it takes no work", || {
            (running.post("price/vanilla", &[], &small_price()).status() == 503).then_some(())
        });
        assert_eq!(caller.join().unwrap(), 200);
        drop(holder);
    });
    assert!(server.process.exit().success());
}

#[test]
fn work_that_outlasts_the_grace_period_gets_503() {
    let mut server = Sklar::serve(&["--drain=0", "--grace=0.1", "--deadline=1000"]);
    let caller = start(&server, &endless());
    server.until_metric(LONG, 1.0);
    server.process.signal("TERM");
    assert!(rest(caller).starts_with("HTTP/1.1 503"));
    assert!(server.process.exit().success());
}

#[test]
fn sigint_stops_a_server_at_once_even_where_it_would_be_ignored() {
    // Process 1 ignores every signal that it does not catch, as this process does SIGINT.
    for earlier in ["HUP", "TERM"] {
        let flags = ["serve", "--grace=1000", "--deadline=1000"];
        let mut server = Sklar::start(in_shell("trap '' INT").args(flags));
        let caller = start(&server, &endless());
        server.until_metric(LONG, 1.0);
        server.process.signal(earlier);
        server.process.signal("INT");
        assert!(rest(caller).starts_with("HTTP/1.1 503"));
        assert_eq!(server.process.exit().code(), Some(130));
    }
}

#[test]
fn a_simulation_whose_pace_cannot_meet_the_deadline_is_refused_before_it() {
    // The first estimate knows the dates and not the steps, so it lets this through.
    let mut request = example("cva/heston");
    request["simulation"] = json!({"paths": 1e10, "dates": 1, "steps_per_year": 100});
    request["pfe_levels"] = json!([]);
    let response = Sklar::serve(&["--deadline", "100"]).post("cva", &[], &request);
    assert_eq!(response.status(), 413, "{}", response.body());
    assert_eq!(json_of(&response)["errors"][0]["pointer"], "/simulation/paths");
}
