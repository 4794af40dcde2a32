//! Hands a request to the rayon pool, so that no tokio thread parses or computes.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use tokio::sync::oneshot;

use super::upload::Upload;
use crate::api::{Answer, Endpoint, Problem};
use crate::base::{Context, Error};

/// Stops the work when its request ends, as it does when the caller hangs up.
struct CancelOnDrop(Context);

impl Drop for CancelOnDrop {
    fn drop(&mut self) {
        self.0.cancel();
    }
}

pub async fn answer(
    endpoint: &'static Endpoint,
    upload: Upload,
    deadline: Duration,
) -> Result<Answer, Problem> {
    let guard = CancelOnDrop(Context::new(Some(deadline)));
    let (context, span) = (guard.0.clone(), tracing::Span::current());
    let (sender, receiver) = oneshot::channel();
    rayon::spawn(move || {
        // A panic that reached rayon would abort the process.
        let outcome = span.in_scope(|| {
            catch_unwind(AssertUnwindSafe(|| endpoint.call(upload.into_call()?, &context)))
        });
        // Sending fails only if nobody is waiting any more.
        let _ = sender.send(outcome);
    });
    match tokio::time::timeout(deadline, receiver).await {
        Ok(Ok(Ok(answer))) => answer.map_err(Problem::from),
        Ok(_) => {
            tracing::error!(operation = endpoint.name, "the calculation panicked");
            Err(Problem::internal())
        }
        Err(_) => Err(Error::DeadlinePassed { progress: guard.0.progress() }.into()),
    }
}
