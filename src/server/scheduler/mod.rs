//! Gives calculations their threads and memory, so that no tokio thread parses or computes.
//!
//! Work starts in the quick lane, and moves to a slower one once it proves too large. There it has a
//! rayon pool to itself, so work stealing can never bury a small request under it, and a lower priority.

mod lane;
mod pool;
mod progress;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures_util::FutureExt;
use tokio::sync::oneshot;
use tokio::time::{Instant, timeout, timeout_at};

use super::budget::{Budget, Share};
use super::lock;
use super::settings::Sizes;
use crate::api::Problem;
use crate::base::{Cache, Context, Error, Host, Limits, Meter, Need, Result};
pub use lane::Slots;
use lane::{Lane, Plan, Seat};
pub use progress::Progress;

const QUICK: usize = 0;
const MEDIUM: usize = 1;

/// Estimates are low, so work also leaves the quick lane once it has run this long.
const SLICE: Duration = Duration::from_millis(8);

/// Small work may overrun its time slice on a busy machine. Before it is queued behind larger work, it gets one more
/// try, of this length.
const SECOND_SLICE: Duration = Duration::from_millis(24);

/// Memory needs this small are not counted, since the number of seats limits their total.
const UNCOUNTED_BYTES: u64 = 16 << 20;

/// Each attempt moves to a slower lane or takes more memory. The attempt with this number takes the maximum.
const LAST_ATTEMPT: usize = 6;

pub struct Scheduler {
    pub lanes: [Lane; 3],
    pub memory: Budget,
    /// What calculations keep for later ones, unless that is turned off.
    pub cache: Option<Arc<Cache>>,
}

/// The limits, deadline and priority of a calculation.
#[derive(Clone)]
pub struct Task {
    pub limits: Limits,
    pub deadline: Instant,
    /// Background work waits as long as it must, skips the quick lane, and never takes a lane's last seat.
    pub is_background: bool,
    pub progress: Progress,
}

impl Task {
    /// The budget of work is what the service allows, so a caller who asks for less time gets 504 and
    /// never 413.
    pub fn new(sizes: &Sizes, allowed: Duration, asked: Option<Duration>) -> Self {
        Self {
            limits: sizes.limits(allowed),
            deadline: Instant::now() + asked.unwrap_or(allowed).min(allowed),
            is_background: false,
            progress: Progress::default(),
        }
    }
}

/// Where the next attempt runs, and the memory that it waits for.
#[derive(Clone, Copy)]
struct Placing {
    lane: usize,
    bytes: u64,
    /// How long the attempt may run, if it is in the quick lane.
    slice: Duration,
}

/// Why an attempt was abandoned.
enum Setback {
    Lacked(Need),
    Overstayed,
}

/// The [`Host`] that lends one attempt its seat and its memory.
struct AttemptHost {
    seat: Seat,
    most_seconds: f64,
    memory: Mutex<Share>,
    unmet: Mutex<Option<Need>>,
    cache: Option<Arc<Cache>>,
}

impl Host for AttemptHost {
    fn grants(&self, need: Need) -> bool {
        let is_granted = match need {
            Need::Seconds(seconds) => seconds <= self.most_seconds,
            Need::Bytes(bytes) => lock(&self.memory).grow_to(bytes),
        };
        if !is_granted {
            *lock(&self.unmet) = Some(need);
        }
        is_granted
    }

    fn cache(&self) -> Option<&Cache> {
        self.cache.as_deref()
    }
}

/// Stops an attempt when nobody waits for it any more.
struct CancelOnDrop(Context);

impl Drop for CancelOnDrop {
    fn drop(&mut self) {
        self.0.cancel();
    }
}

impl Scheduler {
    pub fn new(queue: usize, memory: u64) -> Self {
        let threads = rayon::current_num_threads();
        let quick = Plan {
            name: "quick",
            bytes: 256 << 10,
            seconds: 0.004,
            seats: threads,
            is_shared: true,
            threads,
            niceness: 0,
        };
        let medium = Plan {
            name: "medium",
            bytes: 16 << 20,
            seconds: 0.2,
            seats: threads + 1,
            is_shared: false,
            threads: threads.min(8),
            niceness: 5,
        };
        let long = Plan {
            name: "long",
            bytes: usize::MAX,
            seconds: f64::INFINITY,
            seats: Self::long_jobs() + 1,
            is_shared: false,
            threads,
            niceness: 10,
        };
        Self {
            lanes: [quick, medium, long].map(|plan| Lane::new(plan, queue)),
            memory: Budget::new(memory, UNCOUNTED_BYTES),
            cache: None,
        }
    }

    pub fn with_cache(self, bytes: u64) -> Self {
        Self { cache: (bytes > 0).then(|| Arc::new(Cache::new(bytes as usize))), ..self }
    }

    /// The number of long jobs to run at once: enough to keep the threads busy while one job is in serial code.
    pub fn long_jobs() -> usize {
        (1 + rayon::current_num_threads().div_ceil(4)).min(rayon::current_num_threads())
    }

    /// Runs `work` on a body of `size` bytes. It may be started more than once. Dropping the future
    /// stops it.
    pub async fn run<T: Send + 'static>(
        &self,
        task: &Task,
        size: usize,
        work: impl Fn(&Context) -> Result<T> + Send + Sync + 'static,
    ) -> Result<T, Problem> {
        let attempts = async {
            let work = Arc::new(work);
            let lane = self.first_lane(if task.is_background { MEDIUM } else { QUICK }, |plan| {
                size <= plan.bytes
            });
            let mut placing = Placing { lane, bytes: 0, slice: SLICE };
            let mut count = 0;
            loop {
                placing = match self.attempt(placing, task, work.clone()).await? {
                    Ok(answer) => return Ok(answer),
                    Err(Setback::Overstayed) if count == 0 => {
                        Placing { slice: SECOND_SLICE, ..placing }
                    }
                    Err(Setback::Overstayed) => Placing { lane: MEDIUM, ..placing },
                    Err(Setback::Lacked(Need::Bytes(bytes))) => {
                        Placing { lane: placing.lane.max(MEDIUM), bytes, ..placing }
                    }
                    Err(Setback::Lacked(Need::Seconds(seconds))) => Placing {
                        lane: self.first_lane(placing.lane + 1, |plan| seconds <= plan.seconds),
                        ..placing
                    },
                };
                count += 1;
                if count >= LAST_ATTEMPT {
                    placing.bytes = task.limits.bytes;
                }
            }
        };
        let late = || Error::DeadlinePassed { progress: task.progress.get() }.into();
        if Instant::now() >= task.deadline {
            return Err(late());
        }
        timeout_at(task.deadline, attempts).await.map_err(|_| late())?
    }

    fn first_lane(&self, from: usize, fits: impl Fn(&Plan) -> bool) -> usize {
        let last = self.lanes.len() - 1;
        (from..last).find(|&lane| fits(&self.lanes[lane].plan)).unwrap_or(last)
    }

    async fn attempt<T: Send + 'static>(
        &self,
        placing: Placing,
        task: &Task,
        work: Arc<impl Fn(&Context) -> Result<T> + Send + Sync + 'static>,
    ) -> Result<Result<T, Setback>, Problem> {
        let lane = &self.lanes[placing.lane];
        let (memory, seat) = self.admit(lane, placing.bytes, task).await?;
        let host = Arc::new(AttemptHost {
            seat,
            most_seconds: lane.plan.seconds,
            memory: Mutex::new(memory),
            unmet: Mutex::default(),
            cache: self.cache.clone(),
        });
        let guard = CancelOnDrop(Context::new(task.limits, Some(host.clone())));
        task.progress.follow(&guard.0);
        let context = guard.0.clone();
        let span = tracing::Span::current();
        let (sender, mut receiver) = oneshot::channel();
        let tenant = host.clone();
        let empty_share = self.memory.empty_share();
        host.seat.pool.threads.spawn(move || {
            Meter::restart();
            // A panic that reached rayon would abort the process.
            let work = AssertUnwindSafe(|| context.poll().and_then(|()| work(&context)));
            let outcome = span.in_scope(|| catch_unwind(work));
            *lock(&tenant.memory) = empty_share;
            tenant.seat.leave();
            // Sending fails only if nobody is waiting any more.
            let _ = sender.send(outcome.ok());
        });
        let slice = if placing.lane == QUICK { placing.slice } else { Duration::MAX };
        let outcome = match timeout(slice, &mut receiver).await {
            Ok(outcome) => outcome,
            Err(_) if self.lanes[MEDIUM].adopt(&host.seat, lane) => receiver.await,
            Err(_) => return Ok(Err(Setback::Overstayed)),
        };
        match (*lock(&host.unmet), outcome) {
            (Some(need), _) => Ok(Err(Setback::Lacked(need))),
            // On shared threads the meter also counts other work, so this work is measured again alone.
            (None, _) if lane.plan.is_shared && guard.0.was_too_large() => {
                Ok(Err(Setback::Lacked(Need::Bytes(0))))
            }
            (None, Ok(Some(answer))) => Ok(Ok(answer?)),
            _ => Err(Problem::internal()),
        }
    }

    /// Waits for memory before a seat, so that no seat stands idle while its holder waits.
    async fn admit(&self, lane: &Lane, bytes: u64, task: &Task) -> Result<(Share, Seat), Problem> {
        let mut turn = std::pin::pin!(async {
            Ok((self.memory.share(bytes).await, lane.seat(task.is_background).await?))
        });
        if task.is_background {
            return turn.await;
        }
        if let Some(admitted) = tokio::task::unconstrained(&mut turn).now_or_never() {
            return admitted;
        }
        let full = || Problem::overloaded("The queue for requests of this size is full.");
        let _place = lane.queue.try_take().ok_or_else(full)?;
        // Work that starts too late would only be stopped unfinished.
        let patience = task.limits.time.unwrap_or(Duration::MAX) / 2;
        let turn = timeout(patience, turn).await;
        turn.map_err(|_| Problem::overloaded("The request spent half its deadline in the queue."))?
    }
}

#[cfg(test)]
mod tests;
