//! Requests and batches on the scheduler, whether a caller waits for them or a job holds them.

use bytes::Bytes;
use futures_util::{StreamExt, stream};

use super::Service;
use super::scheduler::Task;
use super::upload::Upload;
use crate::api::Stage;
use crate::api::batch::{self, Item};
use crate::api::{Answer, Endpoint, Output, Problem};
use crate::base::{Context, Error, Fault};

/// The answers of a batch may take this share of one request's memory.
const ANSWERS_SHARE: u64 = 8;

/// Each share of a job stores the whole request. These limit their number, and the bytes of all those copies.
const MOST_SHARES: usize = 16;
const SHARED_BYTES: usize = 64 << 20;

impl Service {
    pub(super) async fn answer(
        &self,
        task: &Task,
        endpoint: &'static Endpoint,
        upload: Upload,
    ) -> Result<Answer, Problem> {
        self.answer_at(task, endpoint, upload, None).await
    }

    pub(super) async fn answer_at(
        &self,
        task: &Task,
        endpoint: &'static Endpoint,
        upload: Upload,
        stage: Option<Stage>,
    ) -> Result<Answer, Problem> {
        let size = upload.body.len();
        self.scheduler
            .run(task, size, move |context| {
                endpoint.call_at(upload.call()?, stage.as_ref(), context)
            })
            .await
    }

    /// How many shares a job is cut into, before the part that joins them. A faulty request has none, and fails as a job.
    pub(super) async fn count_shares(
        &self,
        task: &Task,
        endpoint: &'static Endpoint,
        upload: &Upload,
    ) -> usize {
        if !self.jobs.is_shared || !endpoint.can_be_shared {
            return 0;
        }
        let answer = self.answer_at(task, endpoint, upload.clone(), Some(Stage::Count)).await;
        let useful =
            answer.ok().and_then(|answer| serde_json::from_slice(&answer.body).ok()).unwrap_or(0);
        let most = MOST_SHARES
            .min(SHARED_BYTES / upload.body.len().max(1))
            .min(self.jobs.most_parts() - 1);
        Some(most.min(useful)).filter(|&count| count > 1).unwrap_or(0)
    }

    pub(super) async fn split(
        &self,
        task: &Task,
        body: Bytes,
        most: usize,
    ) -> Result<Vec<Item>, Problem> {
        let size = body.len();
        self.scheduler.run(task, size, move |_: &Context| batch::split(&body, most)).await
    }

    /// Each item takes its turn like any request, and has its own answer or refusal.
    pub(super) async fn answer_all(&self, task: &Task, items: Vec<Item>) -> Vec<u8> {
        let count = items.len();
        let room = task.limits.bytes / ANSWERS_SHARE;
        let answer = async |(place, item): (usize, Item)| {
            let task = Task { progress: task.progress.part(count), ..task.clone() };
            let answer = async {
                let (endpoint, body) = item.call.clone()?;
                let upload = Upload { body, boundary: None, output: Output::default() };
                Ok(self.answer(&task, endpoint, upload).await?.body)
            };
            let answer = answer.await;
            task.progress.finish();
            (place, item, answer)
        };
        let answers = stream::iter(items.into_iter().enumerate()).map(answer);
        let mut answers = answers.buffer_unordered(2 * rayon::current_num_threads());
        let mut responses = vec![Vec::new(); count];
        let mut used = 0;
        while let Some((place, item, answer)) = answers.next().await {
            responses[place] = item.response(&answer);
            if used + responses[place].len() as u64 > room {
                let detail = format!(
                    "would take the batch's answers past {} MiB: send it apart",
                    room >> 20
                );
                responses[place] =
                    item.response(&Err(Error::TooLarge(Fault::new("", detail)).into()));
            }
            used += responses[place].len() as u64;
        }
        batch::answer(&responses)
    }
}
