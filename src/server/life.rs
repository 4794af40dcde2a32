//! The stages by which a process stops.

use std::time::Duration;

use tokio::time::{Instant, sleep, timeout_at};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use crate::api::Problem;

/// Time for the last refusals to be sent, and for jobs to be handed back.
const FAREWELL: Duration = Duration::from_secs(2);

#[derive(Default)]
pub struct Life {
    /// `/readyz` fails.
    pub unready: CancellationToken,
    /// No new work is taken.
    pub closed: CancellationToken,
    /// Work that is still running is stopped.
    pub over: CancellationToken,
    /// Requests and jobs in flight.
    pub work: TaskTracker,
    pub connections: TaskTracker,
}

pub fn stopping() -> Problem {
    Problem::unavailable("This replica is stopping.")
}

impl Life {
    /// Does a request's work, unless the service is stopping.
    pub async fn admit<T>(
        &self,
        work: impl Future<Output = Result<T, Problem>>,
    ) -> Result<T, Problem> {
        if self.closed.is_cancelled() {
            return Err(stopping());
        }
        self.work.track_future(self.over.run_until_cancelled(work)).await.ok_or_else(stopping)?
    }

    /// `drain` lets load balancers notice, and `grace` lets work finish.
    pub async fn stop(&self, drain: Duration, grace: Duration) {
        tracing::info!(grace = grace.as_secs_f64(), "stopping once the work in flight is done");
        self.unready.cancel();
        sleep(drain).await;
        self.closed.cancel();
        let end = Instant::now() + grace;
        self.work.close();
        if timeout_at(end, self.work.wait()).await.is_err() {
            tracing::warn!(unfinished = self.work.len(), "the grace period is over");
        }
        self.over.cancel();
        self.connections.close();
        let rest = async { tokio::join!(self.work.wait(), self.connections.wait()) };
        let _ = timeout_at(end + FAREWELL, rest).await;
    }
}
