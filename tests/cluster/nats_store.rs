//! What sklar keeps on NATS: a full store, what is left behind, and what release 0.1 stored.

use std::thread::scope;

use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use crate::harness::*;
use crate::support::{and, example, items};

/// A request whose result takes about 40 bytes for each sample.
fn draws(samples: u32) -> Value {
    and(&example("distribution/clayton"), json!({"samples": samples, "points": 11}))
}

fn state(nats: &Nats, stream: &str) -> Value {
    nats.ask(&format!("$JS.API.STREAM.INFO.{stream}"), "")["state"].take()
}

/// Fills a store of 4 MB in each way, and checks that work goes on.
pub fn fill_and_free(server: &Sklar) {
    let too_large = server.finished(&server.submit("distribution", &draws(200_000)));
    assert!(too_large["problem"]["detail"].as_str().unwrap().contains("no room"), "{too_large}");
    let body = " ".repeat(5_000_000);
    let refused = json_of(&server.call("POST", "/v1/cva", &[ASYNC], &body));
    assert!(refused["detail"].as_str().unwrap().contains("is full"), "{refused}");

    // Ever smaller results use up the last of the room.
    let mut kept = 0;
    for samples in [30_000, 3000, 300] {
        for _ in 0..50 {
            let response = server.post("distribution", &[ASYNC], &draws(samples));
            if response.status() == 503
                || server.finished(&location(&response))["status"] == "failed"
            {
                break;
            }
            kept += 1;
        }
    }
    assert!((3..50).contains(&kept), "{kept}");
    server.until_metric("sklar_jobs_unfinished", 0.0);
    for job in items(&json_of(&server.get("/v1/jobs"))["jobs"]) {
        let job = format!("/v1/jobs/{}?free=true", job["id"].as_str().unwrap());
        assert_eq!(server.call("DELETE", &job, &[], "").status(), 200);
    }
    assert_eq!(
        server.finished(&server.submit("distribution", &draws(70_000)))["status"],
        "succeeded"
    );
}

#[test]
#[ignore = "needs nats-server"]
fn a_full_server_fails_one_job_and_can_be_freed() {
    let settings = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&settings, "jetstream { max_file_store: 4000000 }").unwrap();
    let nats = Nats::start(&["--config", settings.path().to_str().unwrap()]);
    fill_and_free(&nats.join(&["serve"]));
}

#[test]
#[ignore = "needs nats-server"]
fn a_full_stream_fails_one_job_and_can_be_freed() {
    let nats = Nats::start(&[]);
    drop(nats.front());
    fill_and_free(&nats.join(&["serve", "--nats-max-bytes=4MB"]));
}

#[test]
#[ignore = "needs nats-server"]
fn jobs_with_long_problems_all_end_on_a_full_server() {
    let settings = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&settings, "jetstream { max_file_store: 500000 }").unwrap();
    let nats = Nats::start(&["--config", settings.path().to_str().unwrap()]);
    let front = nats.front();
    let faulty = and(&small_price(), json!({"trades": vec![1; 100]}));
    let submit = |_: &usize| front.post("price/vanilla", &[ASYNC], &faulty).status() == 202;
    assert!((100..1000).contains(&(0..1000).take_while(submit).count()));
    let _worker = nats.worker();
    front.until_metric("sklar_jobs_unfinished", 0.0);
}

#[test]
#[ignore = "needs nats-server"]
fn a_submission_that_an_outage_cuts_short_leaves_no_job() {
    let mut nats = Nats::start(&[]);
    let front = nats.front();
    let many = batch("price/vanilla", vec![small_price(); 64]);
    let accepted = scope(|scope| {
        let submit = || {
            (0..1000).take_while(|_| front.post("batch", &[ASYNC], &many).status() == 202).count()
        };
        let callers = [(); 8].map(|()| scope.spawn(submit));
        until("some are stored", || (front.metric("sklar_jobs_total") > 8.0).then_some(()));
        nats.process.as_mut().unwrap().signal("TERM");
        callers.into_iter().map(|caller| caller.join().unwrap()).sum::<usize>()
    });
    nats.restart();
    until("only the accepted jobs are left", || {
        let list = json_of(&front.get("/v1/jobs?limit=1000"));
        (list["jobs"].as_array()?.len() == accepted).then_some(())
    });
}

#[test]
#[ignore = "needs nats-server"]
fn reading_leaves_no_consumer_and_an_expired_job_leaves_no_data() {
    let nats = Nats::start(&[]);
    let server = nats.join(&["serve", "--job-ttl=5"]);
    let job = server.submit("batch", &batch("distribution", vec![draws(5000); 3]));
    assert_eq!(server.finished(&job)["status"], "succeeded");
    assert_eq!(state(&nats, "OBJ_sklar_objects")["consumer_count"], 0);
    until("the record is gone", || {
        (state(&nats, "KV_sklar_records")["messages"] == 0).then_some(())
    });
    // Only the room that is kept in reserve remains.
    assert_eq!(state(&nats, "OBJ_sklar_objects")["num_subjects"], 1);
}

#[test]
#[ignore = "needs nats-server"]
fn replicas_that_get_one_idempotency_key_at_once_keep_one_job() {
    let nats = Nats::start(&[]);
    let fronts = [nats.front(), nats.front(), nats.front()];
    for key in ["a", "b", "c", "d"] {
        let submit = |front: &Sklar| {
            location(&front.post(
                "price/vanilla",
                &[ASYNC, ("idempotency-key", key)],
                &small_price(),
            ))
        };
        let jobs = scope(|scope| {
            fronts
                .each_ref()
                .map(|front| scope.spawn(|| submit(front)))
                .map(|job| job.join().unwrap())
        });
        assert!(jobs.iter().all(|job| *job == jobs[0]));
    }
    assert_eq!(items(&json_of(&fronts[0].get("/v1/jobs"))["jobs"]).len(), 4);
    assert_eq!(fronts[0].metric("sklar_jobs_unfinished"), 4.0);
}

/// Release 0.1 wrote and read objects with the NATS client's own object store, as this test does.
#[tokio::test]
#[ignore = "needs nats-server"]
async fn a_job_of_the_first_release_is_done_for_its_key_and_stored_as_that_release_reads_it() {
    use tokio::io::AsyncReadExt;

    let nats = Nats::start(&[]);
    let front = nats.join(&["serve", "--job-slots=0", "--keys=desk secret,other"]);
    let jetstream = async_nats::jetstream::new(async_nats::connect(nats.url()).await.unwrap());
    let objects = jetstream.get_object_store("sklar_objects").await.unwrap();
    let id = "f3b9c2d47a1e4c0f8e5d6a7b8c9d0e1f";
    let request = format!("{}{}", " ".repeat(300_000), draws(10_000));
    objects.put(&*format!("{id}/0/request"), &mut request.as_bytes()).await.unwrap();
    let owner = Sha256::new().chain_update(id).chain_update(Sha256::digest("secret")).finalize();
    let sample = include_str!("../stored/job-records-1.jsonl").lines().next().unwrap();
    let record = json!({
        "owner": String::from_iter(owner.iter().map(|byte| format!("{byte:02x}"))),
        "path": "distribution",
        "accept": "application/json",
        "boundary": null,
        "deadline": null,
        "parts": [{"state": "queued", "deliveries": 0}],
    });
    let record = and(&serde_json::from_str(sample).unwrap(), record).to_string();
    for (subject, text) in [
        (format!("$KV.sklar_records.{id}"), record),
        ("sklar.jobs.tickets".into(), format!("{id}/0")),
    ] {
        jetstream.publish(subject, text.into()).await.unwrap().await.unwrap();
    }

    let _worker = nats.worker();
    let fetch =
        |key| front.call("GET", &format!("/v1/jobs/{id}/result"), &[("authorization", key)], "");
    let result = until("it is done", || {
        Some(fetch("Bearer secret")).filter(|result| result.status() != 409)
    });
    assert!(result.body().as_bytes() == sklar::run("distribution", request.as_bytes()).unwrap());
    assert_eq!(fetch("Bearer other").status(), 404);

    let records = jetstream.get_stream("KV_sklar_records").await.unwrap();
    let record = records.get_last_raw_message_by_subject(&format!("$KV.sklar_records.{id}")).await;
    let record: Value = serde_json::from_slice(&record.unwrap().payload).unwrap();
    let mut stored = String::new();
    let mut object = objects.get(record["parts"][0]["object"].as_str().unwrap()).await.unwrap();
    object.read_to_string(&mut stored).await.unwrap();
    assert!(record["format"] == 1 && stored == *result.body());
}
