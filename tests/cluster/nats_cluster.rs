//! Three NATS servers on loopback, while one of them or a worker is killed.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::thread::scope;

use serde_json::Value;

use crate::harness::*;
use crate::nats::direct;

const STREAMS: [&str; 3] = ["SKLAR_JOBS", "KV_sklar_records", "OBJ_sklar_objects"];
const JOBS: usize = 24;

struct Cluster([Nats; 3]);

impl Cluster {
    fn start() -> Self {
        let listeners = [(); 3].map(|()| TcpListener::bind("127.0.0.1:0").unwrap());
        let routes = listeners.map(|listener| format!("nats://{}", listener.local_addr().unwrap()));
        Self(std::array::from_fn(|place| {
            let (name, own, all) = (place.to_string(), &routes[place], routes.join(","));
            Nats::start(&[
                "--name",
                &name,
                "--cluster_name=test",
                "--cluster",
                own,
                "--routes",
                &all,
            ])
        }))
    }

    fn join(&self, arguments: &[&str]) -> Sklar {
        let urls = self.0.each_ref().map(Nats::url).join(",");
        let sklar = Sklar::on_nats(
            &urls,
            &[arguments, &["--nats-replicas=3", "--nats-max-bytes=4MB"]].concat(),
        );
        assert!(!sklar.log().contains("2.10"), "these tests need nats-server 2.10 or later");
        sklar
    }

    /// The server that leads each stream.
    fn leaders(&self) -> [usize; 3] {
        STREAMS.map(|stream| {
            until("the stream has a leader", || {
                let info = self.0[0].ask(&format!("$JS.API.STREAM.INFO.{stream}"), "");
                info["cluster"]["leader"].as_str()?.parse().ok()
            })
        })
    }
}

/// Submits jobs before and after `kill`, and checks the answer of each that got a 202.
fn no_accepted_job_is_lost(kill: impl FnOnce(&mut Cluster, &mut Vec<Sklar>)) {
    let mut cluster = Cluster::start();
    let front = cluster.join(&["serve", "--job-slots=0"]);
    let mut workers = Vec::from([(); 2].map(|()| cluster.join(&["worker", "--threads=1"])));
    let request = |seed: usize| match seed % 4 {
        // The parts of a batch race to write one record.
        0 => ("batch", batch("cva", (0..8).map(|item| cva(2e3, seed + item)))),
        _ => ("cva", cva(2e5, seed)),
    };
    let submit = |seed: usize| {
        let ((route, body), key) = (request(seed), seed.to_string());
        until("the job is accepted", || {
            let response = front.post(route, &[ASYNC, ("idempotency-key", &key)], &body);
            (response.status() != 503).then(|| location(&response))
        })
    };
    let mut jobs = Vec::from_iter((0..JOBS / 2).map(submit));
    scope(|scope| {
        let later = scope.spawn(|| Vec::from_iter((JOBS / 2..JOBS).map(submit)));
        until("a worker is busy", || (workers[0].metric("sklar_running") > 0.0).then_some(()));
        kill(&mut cluster, &mut workers);
        jobs.extend(later.join().unwrap());
    });
    for (seed, job) in jobs.iter().enumerate() {
        let expected: Value = match request(seed) {
            ("batch", body) => json_of(&front.post("batch", &[], &body)),
            (route, body) => direct(route, &body),
        };
        let job = front.finished(job);
        assert!(job["result"] == expected, "{seed}: {:.500}", job.to_string());
    }
    until("the queue is empty", || {
        front.get("/metrics").body().contains("\nsklar_jobs_unfinished 0\n").then_some(())
    });
}

#[test]
#[ignore = "needs nats-server 2.10"]
fn no_job_is_lost_with_the_leader_of_the_queue() {
    no_accepted_job_is_lost(|cluster, _| cluster.0[cluster.leaders()[0]].process = None);
}

#[test]
#[ignore = "needs nats-server 2.10"]
fn no_job_is_lost_with_the_leader_of_the_records() {
    no_accepted_job_is_lost(|cluster, _| cluster.0[cluster.leaders()[1]].process = None);
}

#[test]
#[ignore = "needs nats-server 2.10"]
fn no_job_is_lost_with_a_follower() {
    no_accepted_job_is_lost(|cluster, _| {
        let [.., of_objects] = cluster.leaders();
        cluster.0[(of_objects + 1) % 3].process = None;
    });
}

#[test]
#[ignore = "needs nats-server 2.10"]
fn no_job_is_lost_with_a_worker() {
    no_accepted_job_is_lost(|_, workers| drop(workers.remove(0)));
}

#[test]
#[ignore = "needs nats-server 2.10"]
fn a_full_cluster_fails_one_job_and_can_be_freed() {
    let cluster = Cluster::start();
    let server = cluster.join(&["serve"]);
    cluster.leaders();
    until("the store can be used", || (server.get("/v1/jobs").status() == 200).then_some(()));
    crate::nats_store::fill_and_free(&server);
}

#[test]
fn replicas_on_an_old_server_get_a_warning() {
    // This stands in for a server of that version as far as the greeting and pings.
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("nats://{}", listener.local_addr().unwrap());
    let server = Sklar::serve(&["--nats", &url, "--nats-replicas=3"]);
    let (mut stream, _) = listener.accept().unwrap();
    write!(stream, "INFO {{\"version\":\"2.9.10\",\"headers\":true,\"max_payload\":1048576}}\r\n")
        .unwrap();
    std::thread::spawn(move || {
        let lines = BufReader::new(&stream).lines().map_while(Result::ok);
        lines.filter(|line| line == "PING").try_for_each(|_| (&stream).write_all(b"PONG\r\n"))
    });
    until("it warns", || server.log().contains("needs nats-server 2.10 or later").then_some(()));
}
