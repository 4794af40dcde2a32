//! gzip in both directions, and `Accept`.

use std::io::{Read, Write};

use flate2::Compression;
use flate2::read::GzDecoder;
use flate2::write::GzEncoder;

use crate::harness::*;

const ROUTE: &str = "/v1/price/vanilla";
const PACKED: (&str, &str) = ("content-encoding", "gzip");

fn gzip(text: &str) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(text.as_bytes()).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn a_packed_body_is_held_to_the_limit_once_unpacked() {
    let server = Sklar::serve(&["--max-body=1MB"]);
    let request = small_price().to_string();
    let padded = |length: usize| gzip(&(" ".repeat(length - request.len()) + &request));
    let plain = server.call("POST", ROUTE, &[], &request).into_body();
    assert_eq!(server.send("POST", ROUTE, &[PACKED], &padded(1_000_000)).body(), plain.as_bytes());
    let whole = gzip(&request);
    for (coding, body, status) in [
        ("gzip", &padded(1_000_001)[..], 413),
        ("GZIP", &[gzip(&request[..9]), gzip(&request[9..])].concat(), 200),
        ("gzip", &whole[..whole.len() - 4], 400),
        ("gzip", request.as_bytes(), 400),
        ("br", &whole, 415),
        ("identity", request.as_bytes(), 200),
    ] {
        let response = server.send("POST", ROUTE, &[("content-encoding", coding)], body);
        assert_eq!(response.status(), status, "{}", String::from_utf8_lossy(response.body()));
    }
}

#[test]
fn a_long_answer_is_packed_for_a_caller_who_accepts_that() {
    let server = Sklar::serve(&[]);
    let mut book = small_price();
    book["trades"] = vec![book["trades"][0].clone(); 10_000].into();
    let job = server.submit("price/vanilla", &book);
    server.finished(&job);
    for (method, path) in [("POST", ROUTE), ("GET", &job), ("GET", "/openapi.json")] {
        let fetch = |codings| {
            server.send(method, path, &[("accept-encoding", codings)], book.to_string().as_bytes())
        };
        let plain = fetch("gzip;q=0, *");
        assert!(plain.headers().get_all("vary").iter().any(|name| name == "accept-encoding"));
        assert!(fetch("identity, gzip;q=0.5").body() == plain.body());
        for codings in ["deflate, gzip;q=0.5", "*"] {
            let (packed, mut unpacked) = (fetch(codings), Vec::new());
            assert_eq!(packed.headers()["content-encoding"], "gzip");
            GzDecoder::new(&packed.body()[..]).read_to_end(&mut unpacked).unwrap();
            assert!(unpacked == *plain.body() && packed.body().len() < unpacked.len() / 2);
        }
    }
    let short = server.post("price/vanilla", &[("accept-encoding", "gzip")], &small_price());
    assert_eq!(short.headers().get("content-encoding"), None);
}

#[test]
fn accept_takes_wildcards_and_weights() {
    let server = Sklar::serve(&[]);
    let (json, csv, svg) = ("application/json", "text/csv; charset=utf-8", "image/svg+xml");
    for (query, accept, expected) in [
        ("", "*/*", json),
        ("", "application/*", json),
        ("", "text/*", csv),
        ("", "IMAGE/*", svg),
        ("", "*/*, text/csv", csv),
        ("", "text/csv, application/json", csv),
        ("", "text/csv;q=0.2, */*;q=0.5", json),
        ("", "application/json ; Q=0.1, text/*;q=0.9", csv),
        ("", "application/json;q=0, */*", csv),
        ("", "text/*, text/csv;q=0, image/svg+xml;q=0.1", svg),
        ("", "text/html,application/xml;q=0.9,image/webp,*/*;q=0.8", json),
        ("", "text/plain", json),
        ("", "application/json;q=0", "application/problem+json"),
        ("?table=summary", "*/*", csv),
        ("?table=summary", "application/json, text/csv;q=0.5", csv),
    ] {
        let response =
            server.post(&format!("price/vanilla{query}"), &[("accept", accept)], &small_price());
        assert_eq!(response.headers()["content-type"], expected, "{accept}");
    }
}
