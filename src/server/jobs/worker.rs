//! Taking parts of jobs from the queue, and doing them.
//!
//! A ticket is acknowledged only after its outcome is in the record, so a worker may die at any point.
//! Two may then do the same part; they get the same numbers, and the first to finish counts.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::TryStreamExt;
use tokio::sync::broadcast::Receiver;
use tokio::time::{Instant, sleep};
use tracing::Instrument;

use super::Jobs;
use super::record::{Part, Record};
use super::store::{PAUSE, Receipt, Reply, Stored, Ticket, Trouble, patiently};
use crate::api::{self, Problem, Status, batch};
use crate::api::{Format, Stage};
use crate::server::scheduler::{Progress, Task};
use crate::server::upload::Upload;
use crate::server::{Service, output};

/// A part whose workers have died this often fails.
const MOST_DELIVERIES: u32 = 3;

/// How often a running part renews its lease and stores its progress.
const HEARTBEAT: Duration = Duration::from_millis(250);

/// A ticket that cannot be used now comes back after this long.
const SETBACK: Duration = Duration::from_secs(2);

/// A record must fit in one NATS message, and in a full store it may take no more room than its job frees.
const LONGEST_PROBLEM: usize = 128 << 10;
const SHORT_PROBLEM: usize = 512;

/// The least interval between log lines about an unreachable queue.
const QUIET: Duration = Duration::from_secs(30);

/// Takes tickets from a shared queue whenever a slot is free, until the service closes.
pub async fn keep_working(service: Arc<Service>) {
    let pulls = async {
        // The first connection takes a moment.
        let mut quiet_until = Instant::now() + SETBACK;
        loop {
            let slot = service.jobs.slots.take().await;
            match service.jobs.store.next().await {
                Ok(Some(delivery)) => {
                    let service = service.clone();
                    service.life.work.clone().spawn(async move {
                        handle(&service, delivery).await;
                        drop(slot);
                    });
                }
                Ok(None) => {}
                Err(trouble) => {
                    if Instant::now() > quiet_until {
                        tracing::warn!(?trouble, "cannot take jobs from the queue");
                        quiet_until = Instant::now() + QUIET;
                    }
                    drop(slot);
                    sleep(PAUSE).await;
                }
            }
        }
    };
    service.life.closed.run_until_cancelled(pulls).await;
}

/// Has the tickets of this process's own queue done, each once a slot is free.
pub fn wake(service: &Arc<Service>) {
    // A task that is already in line will find the new tickets.
    let Some(place) = service.jobs.next_in_line.try_take() else { return };
    let service = service.clone();
    tokio::spawn(async move {
        let slot = service.life.closed.run_until_cancelled(service.jobs.slots.take()).await;
        drop(place);
        if let Some(_slot) = slot
            && let Ok(Some(delivery)) = service.jobs.store.next().await
        {
            wake(&service);
            service.life.work.track_future(handle(&service, delivery)).await;
        }
    });
}

async fn handle(service: &Service, (ticket, receipt): (Ticket, Box<dyn Receipt>)) {
    // After a stall, NATS redelivers tickets that are still running here. That does not count as a failure.
    if !service.jobs.in_hand.lock().await.insert(ticket.clone()) {
        return;
    }
    let span = tracing::info_span!(
        "job",
        job = ticket.id,
        part = ticket.place,
        request_id = tracing::field::Empty
    );
    let attempt = Attempt { service, jobs: &service.jobs, ticket, progress: Progress::default() };
    let interval = HEARTBEAT.min(service.settings.work.nats.nats_lease / 4);
    let renewals = async {
        loop {
            sleep(interval).await;
            receipt.reply(Reply::Working).await;
        }
    };
    let outcome = tokio::select! {
        outcome = attempt.work().instrument(span.clone()) => outcome,
        never = renewals => never,
    };
    let reply = outcome.unwrap_or_else(|trouble| {
        span.in_scope(|| tracing::warn!(?trouble, "a job goes back to the queue"));
        Reply::Returned(SETBACK)
    });
    service.jobs.in_hand.lock().await.remove(&attempt.ticket);
    receipt.reply(reply).await;
}

/// One worker's attempt at one part of a job.
struct Attempt<'a> {
    service: &'a Service,
    jobs: &'a Jobs,
    ticket: Ticket,
    progress: Progress,
}

impl Attempt<'_> {
    async fn work(&self) -> Stored<Reply> {
        let place = self.ticket.place;
        if place > 0
            && self
                .jobs
                .read(&self.ticket.id)
                .await?
                .is_some_and(|(record, _)| record.must_wait(place))
        {
            return Ok(Reply::Returned(HEARTBEAT));
        }
        let cancels = self.jobs.cancels.subscribe();
        let start = Instant::now();
        let claim = |deliveries, _| Part::Running { deliveries: deliveries + 1, progress: 0.0 };
        let Some((record, earlier)) = self.change(claim).await? else {
            return Ok(self.tidy().await);
        };
        tracing::Span::current().record("request_id", &record.request_id);
        let outcome = tokio::select! {
            biased;
            () = self.service.life.over.cancelled() => return self.give_back(earlier).await,
            () = self.until_cancelled(cancels) => None,
            () = self.report_progress(earlier) => None,
            outcome = self.outcome(&record, earlier) => Some(outcome),
        };
        let status = match outcome {
            Some(Ok(outcome)) => self.finish(outcome).await?,
            Some(Err(trouble)) => return self.give_back(earlier).await.and(Err(trouble)),
            None => "cancelled",
        };
        self.service.metrics.count_job(status);
        let path = &record.path;
        let seconds = start.elapsed().as_secs_f64();
        tracing::info!(path, status, seconds, delivery = earlier + 1, "worked on a job");
        Ok(self.tidy().await)
    }

    /// Replaces the part, given its deliveries and progress. Returns the record and the deliveries before the change,
    /// or `None` if the part no longer needs doing.
    async fn change(&self, new: impl Fn(u32, f64) -> Part) -> Stored<Option<(Record, u32)>> {
        let updated = self.jobs.update(&self.ticket.id, |record| {
            let part = record.open_part(self.ticket.place)?;
            let progress = if let Part::Running { progress, .. } = *part { progress } else { 0.0 };
            let deliveries = part.deliveries()?;
            *part = new(deliveries, progress);
            Some(deliveries)
        });
        Ok(updated.await?.and_then(|(record, deliveries)| Some((record, deliveries?))))
    }

    /// Returns the part to the queue. An orderly shutdown does not count as a failed delivery.
    async fn give_back(&self, deaths: u32) -> Stored<Reply> {
        self.change(|_, _| Part::Queued { deliveries: deaths }).await?;
        Ok(Reply::Returned(Duration::ZERO))
    }

    async fn tidy(&self) -> Reply {
        // What cannot be removed now will age out.
        let _ = self.jobs.store.remove(&self.ticket.request()).await;
        Reply::Done
    }

    async fn until_cancelled(&self, mut cancels: Receiver<String>) {
        while cancels.recv().await.as_ref() != Ok(&self.ticket.id) {}
    }

    /// Ends if the part is no longer to be done. While the store is down, the work goes on.
    async fn report_progress(&self, deaths: u32) {
        loop {
            sleep(HEARTBEAT).await;
            // In whole percents, which spares the store most writes.
            let now = (100.0 * self.progress.get()).floor().min(99.0) / 100.0;
            // A process that was told to stop may be killed before its grace is over, through no fault of the job.
            let is_stopping = self.service.life.unready.is_cancelled();
            let report = |deliveries, progress: f64| Part::Running {
                deliveries: if is_stopping { deaths } else { deliveries },
                progress: progress.max(now),
            };
            if let Ok(None) = self.change(report).await {
                return;
            }
        }
    }

    async fn object(&self, name: &str) -> Stored<Option<Bytes>> {
        let Some(chunks) = self.jobs.store.get(name).await? else { return Ok(None) };
        let body: Vec<u8> = chunks.map_ok(Vec::from).try_concat().await?;
        Ok(Some(body.into()))
    }

    async fn stage(&self, record: &Record) -> Stored<Option<Stage>> {
        let (place, count) = (self.ticket.place, record.shares());
        if place < count || count == 0 {
            return Ok((count > 0).then_some(Stage::Share([place, count])));
        }
        let mut shares = Vec::new();
        for (name, _) in record.results() {
            shares.extend(patiently(|| self.object(&name)).await?);
        }
        Ok(Some(Stage::Join(shares)))
    }

    async fn outcome(&self, record: &Record, deaths: u32) -> Stored<Result<Vec<u8>, Problem>> {
        let request = self.ticket.request();
        let Some(body) = patiently(|| self.object(&request)).await? else {
            return Ok(Err(Problem::abandoned(
                "The job waited so long that its request was dropped.",
            )));
        };
        if deaths >= MOST_DELIVERIES {
            let problem =
                Problem::abandoned(&format!("{deaths} workers died while doing this work."));
            // The other parts of a batch keep their answers.
            return Ok(if record.path == batch::NAME {
                batch::refused(&body, &problem)
            } else {
                Err(problem)
            });
        }
        let _company = match deaths + 1 {
            MOST_DELIVERIES => (Some(self.jobs.company.write().await), None),
            _ => (None, Some(self.jobs.company.read().await)),
        };
        Ok(self.compute(record, self.stage(record).await?, body).await)
    }

    /// The result as JSON text.
    async fn compute(
        &self,
        record: &Record,
        stage: Option<Stage>,
        body: Bytes,
    ) -> Result<Vec<u8>, Problem> {
        let settings = &self.service.settings.work;
        let asked = record.deadline.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
        let task = Task {
            is_background: true,
            progress: self.progress.clone(),
            ..Task::new(&settings.sizes, settings.jobs.job_deadline, asked)
        };
        if record.path == batch::NAME {
            let items = self.service.split(&task, body, usize::MAX).await?;
            return Ok(self.service.answer_all(&task, items).await);
        }
        let output = output::of_stored(&record.accept)?;
        let format = if let Some(Stage::Share(_)) = stage { Format::Json } else { output.format };
        let upload = Upload { body, boundary: record.boundary.clone(), output };
        let answer = self.service.answer_at(&task, api::find(&record.path)?, upload, stage).await?;
        Ok(format.as_json(answer.body))
    }

    /// Stores the outcome, waiting for the store if it must.
    async fn finish(&self, outcome: Result<Vec<u8>, Problem>) -> Stored<&'static str> {
        // The result gets a unique name, since another worker may be storing the same part.
        let object = self.ticket.object(&format!("result-{}", Jobs::new_id()));
        let part = match outcome {
            Ok(result) => self.store_result(&object, result).await?,
            Err(problem) => match self.jobs.store.require_room().await {
                Err(Trouble::Full) => Part::failed(problem, SHORT_PROBLEM),
                _ => Part::failed(problem, LONGEST_PROBLEM),
            },
        };
        let place = self.ticket.place;
        let record = patiently(|| {
            self.jobs.update(&self.ticket.id, |record| {
                record.open_part(place).map(|open| *open = part.clone())
            })
        });
        let record = record.await.map(|updated| updated.map(|(record, _)| record));
        let is_used = |record: &Record| {
            record.parts[place] == part
                && !matches!(record.status(), Status::Failed | Status::Cancelled)
        };
        // After an outage the write may have landed, so the result must stay.
        if !matches!(&record, Err(Trouble::Unavailable(_))) && !record.iter().flatten().any(is_used)
        {
            let _ = self.jobs.store.remove(&object).await;
        }
        record?;
        Ok(if matches!(part, Part::Succeeded { .. }) { "succeeded" } else { "failed" })
    }

    async fn store_result(&self, object: &str, result: Vec<u8>) -> Stored<Part> {
        let result = Bytes::from(result.into_boxed_slice());
        let bytes = result.len() as u64;
        match patiently(|| self.jobs.store.put(object, result.clone())).await {
            Ok(()) => Ok(Part::Succeeded { object: object.into(), bytes }),
            Err(Trouble::Full) => {
                let flag = if self.jobs.is_shared { "--nats-max-bytes" } else { "--job-memory" };
                let detail = format!(
                    "The store of jobs has no room for the result. Free this job and finished ones, or enlarge the store (`{flag}`). Then submit it again."
                );
                Ok(Part::failed(Problem { detail, ..Problem::overloaded("") }, SHORT_PROBLEM))
            }
            Err(trouble) => Err(trouble),
        }
    }
}
