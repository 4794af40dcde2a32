//! What Prometheus reads at `/metrics`.

use std::sync::Arc;
use std::time::Duration;

use axum::extract::State;
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use prometheus::core::Collector;
use prometheus::{
    HistogramOpts, HistogramVec, IntCounterVec, IntGaugeVec, Opts, Registry, Result, TextEncoder,
};

use super::Service;
use super::problems::Refusal;
use crate::api::Problem;
use crate::base::Cache;

const SECONDS: [f64; 15] =
    [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.02, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 10.0, 30.0, 120.0];

/// A scrape waits no longer than this for NATS.
const PATIENCE: Duration = Duration::from_secs(1);

pub struct Metrics {
    registry: Registry,
    requests: IntCounterVec,
    durations: HistogramVec,
    refusals: IntCounterVec,
    jobs: IntCounterVec,
}

fn registered<C: Collector + Clone + 'static>(registry: &Registry, collector: C) -> Result<C> {
    registry.register(Box::new(collector.clone())).map(|()| collector)
}

impl Metrics {
    pub fn new() -> Self {
        Self::declare().expect("the names are valid and distinct")
    }

    fn declare() -> Result<Self> {
        let registry = Registry::new();
        let counter = |name: &str, help: &str, labels| {
            registered(&registry, IntCounterVec::new(Opts::new(name, help), labels)?)
        };
        let durations = HistogramOpts::new(
            "sklar_request_duration_seconds",
            "From a request's head to its answer.",
        );
        let metrics = Self {
            requests: counter(
                "sklar_requests_total",
                "Requests answered.",
                &["route", "status"][..],
            )?,
            refusals: counter(
                "sklar_refusals_total",
                "Requests refused, by type of problem.",
                &["reason"],
            )?,
            jobs: counter(
                "sklar_jobs_total",
                "Jobs submitted here, and parts of jobs ended here.",
                &["event"],
            )?,
            durations: registered(
                &registry,
                HistogramVec::new(durations.buckets(SECONDS.into()), &["route"])?,
            )?,
            registry,
        };
        // A rate needs its series to exist before the first event.
        for event in ["submitted", "succeeded", "failed", "cancelled"] {
            metrics.jobs.with_label_values(&[event]);
        }
        for reason in ["overloaded", "too-large", "deadline-passed", "internal"] {
            metrics.refusals.with_label_values(&[reason]);
        }
        Ok(metrics)
    }

    pub fn count_request(
        &self,
        route: &str,
        status: StatusCode,
        seconds: f64,
        refusal: Option<&str>,
    ) {
        self.requests.with_label_values(&[route, status.as_str()]).inc();
        self.durations.with_label_values(&[route]).observe(seconds);
        if let Some(reason) = refusal {
            self.refusals.with_label_values(&[reason]).inc();
        }
    }

    pub fn count_job(&self, event: &str) {
        self.jobs.with_label_values(&[event]).inc();
    }
}

/// The gauges, which are read from their sources at each scrape.
fn levels(service: &Service, backlog: Option<u64>) -> Result<Registry> {
    let registry = Registry::new();
    let gauge = |name: &str, help: &str, labels: &[&str]| {
        registered(&registry, IntGaugeVec::new(Opts::new(name, help), labels)?)
    };
    let queued =
        gauge("sklar_queue_depth", "Requests that wait for a seat or for memory.", &["lane"])?;
    let running = gauge("sklar_running", "Calculations under way.", &["lane"])?;
    for lane in &service.scheduler.lanes {
        queued.with_label_values(&[lane.plan.name]).set(lane.queue.taken() as i64);
        running.with_label_values(&[lane.plan.name]).set(lane.seats.taken() as i64);
    }
    let reserved = gauge("sklar_reserved_bytes", "Memory set aside.", &["budget"])?;
    for (name, budget) in [("work", &service.scheduler.memory), ("bodies", &service.bodies)] {
        reserved.with_label_values(&[name]).set(budget.used() as i64);
    }
    let cache = service.scheduler.cache.as_deref();
    let lookups = Opts::new(
        "sklar_cache_lookups_total",
        "Fitted surfaces, local volatilities and curves that were looked for in the cache.",
    );
    let lookups = registered(&registry, IntCounterVec::new(lookups, &["result"])?)?;
    for (result, count) in [("hit", cache.map(Cache::hits)), ("miss", cache.map(Cache::misses))] {
        lookups.with_label_values(&[result]).inc_by(count.unwrap_or(0));
    }
    for (name, help, level) in [
        (
            "sklar_cache_bytes",
            "Memory that the cache holds.",
            Some(cache.map_or(0, Cache::bytes) as u64),
        ),
        ("sklar_threads", "Threads for the numerics.", Some(rayon::current_num_threads() as u64)),
        ("sklar_connections", "Open connections.", Some(service.connections.count() as u64)),
        (
            "sklar_job_store_up",
            "Whether the store of jobs answers.",
            Some(backlog.is_some().into()),
        ),
        (
            "sklar_jobs_unfinished",
            "Parts of jobs queued or running, in the whole cluster.",
            backlog,
        ),
    ] {
        if let Some(level) = level {
            gauge(name, help, &[])?.with_label_values::<&str>(&[]).set(level as i64);
        }
    }
    Ok(registry)
}

pub async fn scrape(
    State(service): State<Arc<Service>>,
) -> std::result::Result<impl IntoResponse, Refusal> {
    let backlog = tokio::time::timeout(PATIENCE, service.jobs.backlog()).await.ok().flatten();
    let text = levels(&service, backlog).and_then(|levels| {
        TextEncoder.encode_to_string(&[service.metrics.registry.gather(), levels.gather()].concat())
    });
    Ok(([(CONTENT_TYPE, prometheus::TEXT_FORMAT)], text.map_err(|_| Problem::internal())?))
}
