//! Single Black-Scholes prices a second, beside a bare axum handler that echoes the same body. Both
//! servers are our own, on loopback, and take turns under the same short load.

mod support;

use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::Command;
use std::thread::scope;
use std::time::{Duration, Instant};

use axum::serve::ListenerExt;
use support::Sklar;

const ROUTE: &str = "/v1/price/vanilla";
const BODY: &str = r#"{"rate": 0.03, "asset": {"spot": 100, "model": {"type": "black_scholes", "volatility": 0.2}},
    "trades": [{"type": "european", "option": "call", "strike": 100, "expiry": 1}]}"#;

const TURNS: usize = 9;
const TURN: Duration = Duration::from_millis(400);

/// The echo is this program again, so that it too is in a process apart from its callers.
#[tokio::main]
async fn echo() {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    println!("http://{}", listener.local_addr().unwrap());
    let router =
        axum::Router::new().route(ROUTE, axum::routing::post(async |body: bytes::Bytes| body));
    axum::serve(listener.tap_io(|stream| stream.set_nodelay(true).unwrap()), router).await.unwrap();
}

fn main() {
    if std::env::args().any(|word| word == "echo") {
        return echo();
    }
    let bare = Sklar::start(Command::new(std::env::current_exe().unwrap()).arg("echo"));
    for log in ["--log=info", "--log=warn"] {
        let server = Sklar::serve(&[log]);
        for callers in [1, 16] {
            let mut turns =
                [(); TURNS].map(|()| [&server.address, &bare.address].map(|at| rate(at, callers)));
            turns.sort_by(|a, b| (a[0] / a[1]).total_cmp(&(b[0] / b[1])));
            let [ours, echoes] = turns[TURNS / 2];
            println!(
                "{log}, {callers} connections: {ours:.0} prices and {echoes:.0} echoes a second, a share of {:.2}",
                ours / echoes
            );
        }
    }
}

/// Each caller sends its next request as soon as it has its answer.
fn rate(address: &str, callers: usize) -> f64 {
    let request = format!(
        "POST {ROUTE} HTTP/1.1\r\nhost: {address}\r\ncontent-type: application/json\r\ncontent-length: {}\r\n\r\n{BODY}",
        BODY.len()
    );
    let start = Instant::now();
    let call = || {
        let (mut stream, mut reply) = (TcpStream::connect(address).unwrap(), [0; 4096]);
        stream.set_nodelay(true).unwrap();
        let exchange = |_| {
            stream.write_all(request.as_bytes()).unwrap();
            let mut length = 0;
            while !reply[..length].ends_with(b"]}") {
                let more = stream.read(&mut reply[length..]).unwrap();
                assert!(more > 0 && reply.starts_with(b"HTTP/1.1 200"));
                length += more;
            }
            1
        };
        (0..1_000_000).take_while(|_| start.elapsed() < TURN).map(exchange).sum::<u32>()
    };
    let answers: u32 = scope(|scope| {
        let callers = Vec::from_iter((0..callers).map(|_| scope.spawn(call)));
        callers.into_iter().map(|caller| caller.join().unwrap()).sum()
    });
    f64::from(answers) / start.elapsed().as_secs_f64()
}
