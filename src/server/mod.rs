//! The HTTP transport, and running it in a cluster. Nothing here knows any mathematics.

mod accept;
mod access;
mod body;
mod budget;
mod calls;
mod connections;
mod gzip;
mod job_routes;
mod jobs;
mod keys;
mod layer;
mod life;
mod limits;
mod listen;
mod metrics;
mod observe;
mod output;
mod pages;
mod problems;
mod process;
mod query;
mod routes;
mod scheduler;
pub mod settings;
pub mod signals;
mod submit;
mod upload;

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use axum::Router;
use axum::extract::State;
use axum::routing::get;
use tower::ServiceBuilder;

use access::Guard;
use budget::Budget;
use connections::Connections;
use jobs::Jobs;
use life::Life;
use metrics::Metrics;
use problems::Refusal;
pub use process::{Role, run};
use scheduler::{Scheduler, Slots};
use settings::Settings;

/// Bodies this small are not counted against the memory budget, since the queues limit their number.
const UNCOUNTED_BODY_BYTES: u64 = 256 << 10;

/// The most large batches that run at once for waiting callers. Each gathers its answers in memory.
const MOST_BATCHES: usize = 8;

/// The settings of a [`router`]. All others have the defaults of `sklar serve`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Config {
    /// How long one request may take before it is stopped with a 504.
    pub deadline: Duration,
}

impl Default for Config {
    fn default() -> Self {
        Self { deadline: Settings::default().requests.deadline }
    }
}

/// The whole service, ready for [`axum::serve()`], with no keys and with jobs in memory. Numerics
/// run on pools of its own, each no larger than rayon's global pool.
pub fn router(config: &Config) -> Router {
    let mut settings = Settings::default();
    settings.requests.deadline = config.deadline.min(settings::LONGEST);
    let jobs = Jobs::in_process(&settings.work);
    Service::new(settings, Guard::default(), jobs, None).router(Role::Server)
}

/// What all requests share.
struct Service {
    settings: Settings,
    guard: Guard,
    scheduler: Scheduler,
    bodies: Budget,
    batches: Slots,
    connections: Arc<Connections>,
    jobs: Jobs,
    metrics: Metrics,
    life: Life,
}

impl Service {
    /// `descriptors` is the limit on open files, if it is known.
    fn new(settings: Settings, guard: Guard, jobs: Jobs, descriptors: Option<usize>) -> Arc<Self> {
        let Settings { requests, work, .. } = &settings;
        Arc::new(Self {
            scheduler: Scheduler::new(requests.queue, work.sizes.work_memory.as_u64())
                .with_cache(work.sizes.cache_memory.as_u64()),
            bodies: Budget::new(requests.body_memory.as_u64(), UNCOUNTED_BODY_BYTES),
            batches: Slots::new(MOST_BATCHES),
            connections: Arc::new(Connections::new(requests.max_connections, descriptors)),
            metrics: Metrics::new(),
            life: Life::default(),
            settings,
            guard,
            jobs,
        })
    }

    fn router(self: Arc<Self>, role: Role) -> Router {
        let mut router = Router::new()
            .route("/healthz", get("ok\n"))
            .route("/readyz", get(ready))
            .route("/metrics", get(metrics::scrape));
        if role == Role::Server {
            router = router.merge(pages::router()).merge(routes::router(&self));
        }
        // The first layer is the outermost.
        let outer = ServiceBuilder::new()
            .layer_fn(observe::identify)
            .layer(layer::of(&self, observe::observe))
            .layer_fn(gzip::pack)
            .layer(access::own_origins(self.clone()));
        router
            .layer(outer.option_layer(self.guard.cors()).layer_fn(problems::explain))
            .with_state(self)
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Readiness ignores NATS, since ordinary requests work without it.
async fn ready(State(service): State<Arc<Service>>) -> Result<&'static str, Refusal> {
    if service.life.unready.is_cancelled() { Err(life::stopping().into()) } else { Ok("ok\n") }
}
