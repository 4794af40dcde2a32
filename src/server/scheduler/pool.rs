//! A rayon pool whose threads share a meter of memory, and can be given a lower priority.

use std::sync::{Arc, Mutex};

use rayon::{ThreadPool, ThreadPoolBuilder};

use super::lock;
use crate::api::Problem;
use crate::base::Meter;

pub struct PriorityPool {
    pub threads: ThreadPool,
    members: Arc<Mutex<Members>>,
}

struct Members {
    niceness: i32,
    /// The threads that have started.
    threads: Vec<priority::Thread>,
}

impl PriorityPool {
    pub fn new(name: &'static str, threads: usize, niceness: i32) -> Result<Self, Problem> {
        let members = Arc::new(Mutex::new(Members { niceness, threads: Vec::new() }));
        let shared = members.clone();
        let meter = Meter::default();
        let enrol = move |_| {
            meter.attach();
            let mut members = lock(&shared);
            let thread = priority::current();
            priority::lower(&thread, members.niceness);
            members.threads.push(thread);
        };
        let pool = ThreadPoolBuilder::new().num_threads(threads).start_handler(enrol);
        let pool =
            pool.thread_name(move |index| format!("{name}-{index}")).build().map_err(|error| {
                tracing::error!(%error, "cannot start threads");
                Problem::overloaded("The service cannot start more threads.")
            })?;
        Ok(Self { threads: pool, members })
    }

    /// Lowers the priority permanently: only a privileged process could raise it again.
    pub fn lower_priority(&self, by: i32) {
        let mut members = lock(&self.members);
        members.niceness += by;
        members.threads.iter().for_each(|thread| priority::lower(thread, by));
    }
}

#[cfg(target_os = "linux")]
mod priority {
    use rustix::process::{getpriority_process, setpriority_process};
    pub use rustix::thread::{Pid as Thread, gettid as current};

    /// Lowers a thread's priority. If that is not allowed, the work simply keeps its priority.
    pub fn lower(&thread: &Thread, by: i32) {
        let now = getpriority_process(Some(thread));
        let _ = now.and_then(|now| setpriority_process(Some(thread), now + by));
    }
}

/// On other systems, all the threads of a process share one niceness.
#[cfg(not(target_os = "linux"))]
mod priority {
    pub struct Thread;

    pub fn current() -> Thread {
        Thread
    }

    pub fn lower(_: &Thread, _: i32) {}
}
