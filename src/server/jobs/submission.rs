//! Storing a new job, and giving the same job to a repeated `Idempotency-Key`.

use bytes::Bytes;
use futures_util::{StreamExt, stream};
use sha2::{Digest, Sha256};

use super::store::{Stored, Ticket, Trouble};
use super::{Jobs, MOST_SWAPS, Record, TRANSFERS};
use crate::api::Problem;
use crate::server::keys::{Caller, hex};

pub struct Submission {
    pub caller: Caller,
    pub record: Record,
    /// The body of each part.
    pub bodies: Vec<Bytes>,
    pub idempotency: Option<Idempotency>,
}

pub struct Idempotency {
    pub key: String,
    /// A digest of the request, which a repetition must have too.
    pub fingerprint: String,
}

pub struct Accepted {
    pub id: String,
    pub record: Record,
    /// Whether this submission made the job.
    pub is_new: bool,
}

impl Jobs {
    pub async fn submit(&self, submission: &Submission) -> Result<Accepted, Problem> {
        let Some(Idempotency { key, fingerprint }) = &submission.idempotency else {
            return Ok(self.store_new(submission).await?);
        };
        // Repetitions that reach this process wait for each other. Between processes, the swap below decides.
        let _turn = self.turns[Sha256::digest(key)[0] as usize % self.turns.len()].lock().await;
        let caller = self.with_former_keys(&submission.caller).await?;
        let aliases = caller.marks(key).map(|mark| format!("idempotency.{mark}"));
        let mut aliases: Vec<String> = aliases.collect();
        if aliases.is_empty() {
            aliases.push(format!("idempotency.{}", hex(&Sha256::digest(key))));
        }
        for _ in 0..MOST_SWAPS {
            let mut revision = 0;
            // The caller's own alias is the first, so it is read last.
            for alias in aliases.iter().rev() {
                let entry = self.store.entry(alias).await?.unwrap_or_default();
                revision = entry.revision;
                let text = String::from_utf8_lossy(&entry.value);
                let (id, earlier) = text.split_once(' ').unwrap_or_default();
                match self.find(id).await? {
                    Some(_) if earlier != fingerprint => return Err(Problem::key_reused()),
                    Some(record) => return Ok(Accepted { id: id.into(), record, is_new: false }),
                    None => {}
                }
            }
            // The alias comes last, so it never names a job that is half stored.
            let job = self.store_new(submission).await?;
            let value = format!("{} {fingerprint}", job.id).into();
            let swapped = self.store.swap(&aliases[0], value, revision).await;
            if let Ok(true) = swapped {
                self.store.expire_with(&aliases[0], &job.id);
                return Ok(job);
            }
            self.abandon(job.id, job.record).await;
            swapped?;
        }
        Err(Trouble::Unavailable("an idempotency key keeps changing".into()).into())
    }

    /// Stores the bodies, then the record, then the tickets: a worker never finds a job half there.
    async fn store_new(&self, submission: &Submission) -> Stored<Accepted> {
        let parts = submission.bodies.len();
        if self.store.backlog().await? as usize + parts > self.most_tickets {
            return Err(Trouble::QueueFull);
        }
        let id = Self::new_id();
        let owner = submission.caller.marks(&id).next();
        let record = submission.record.clone().owned_by(owner);
        let put = async |(place, body): (usize, Bytes)| {
            // A copy keeps no share of the memory for bodies in transit.
            let body = if self.is_shared { body } else { Bytes::copy_from_slice(&body) };
            self.store.put(&Ticket { id: id.clone(), place }.request(), body).await
        };
        let stored = async {
            // Every write runs to its end, since one that was dropped would leave chunks behind.
            let bodies = stream::iter(submission.bodies.clone().into_iter().enumerate());
            let outcomes: Vec<_> = bodies.map(put).buffer_unordered(TRANSFERS).collect().await;
            outcomes.into_iter().collect::<Stored<()>>()?;
            self.store.swap(&id, record.write(), 0).await?;
            self.store.enqueue(&id, parts).await
        };
        if let Err(trouble) = stored.await {
            self.abandon(id, record).await;
            return Err(trouble);
        }
        Ok(Accepted { id, record, is_new: true })
    }
}
