use tokio::sync::mpsc::{UnboundedReceiver, unbounded_channel};
use tokio::task::JoinHandle;
use tokio::time::sleep;

use super::*;
use crate::base::{Cost, Pointer};

const MEMORY: u64 = 1 << 30;

fn task(is_background: bool) -> Task {
    let time = Duration::from_secs(60);
    Task {
        limits: Limits { time: Some(time), bytes: MEMORY, ..Limits::default() },
        deadline: Instant::now() + time,
        is_background,
        progress: Progress::default(),
    }
}

/// Long work that goes on until it is cancelled. It reports when it starts and when it stops.
struct Endless {
    caller: JoinHandle<Result<(), Problem>>,
    events: UnboundedReceiver<()>,
}

fn endless(scheduler: &Arc<Scheduler>, is_background: bool, bytes: u64) -> Endless {
    endless_for(scheduler, is_background, bytes, 1.0)
}

/// Starts endless work that estimates its own cost at `seconds`.
fn endless_for(
    scheduler: &Arc<Scheduler>,
    is_background: bool,
    bytes: u64,
    seconds: f64,
) -> Endless {
    let (sender, events) = unbounded_channel();
    let scheduler = scheduler.clone();
    let work = move |context: &Context| {
        context.claim_time(Cost { seconds, pointer: Pointer::default() })?;
        context.claim_memory(bytes as f64, "")?;
        let _ = sender.send(());
        while context.poll().is_ok() {
            std::thread::sleep(Duration::from_millis(1));
        }
        let _ = sender.send(());
        Ok(())
    };
    let caller = tokio::spawn(async move { scheduler.run(&task(is_background), 0, work).await });
    Endless { caller, events }
}

async fn started(scheduler: &Arc<Scheduler>, is_background: bool, bytes: u64) -> Endless {
    let mut work = endless(scheduler, is_background, bytes);
    work.events.recv().await.unwrap();
    work
}

async fn until(is_so: impl Fn() -> bool) {
    let end = Instant::now() + Duration::from_secs(20);
    while !is_so() {
        assert!(Instant::now() < end);
        sleep(SLICE).await;
    }
}

async fn thread_of_small_work(scheduler: &Scheduler) -> Option<usize> {
    scheduler.run(&task(false), 0, |_| Ok(rayon::current_thread_index())).await.unwrap()
}

#[tokio::test]
async fn a_panic_ends_one_request_and_the_next_runs_on_a_pool() {
    let scheduler = Scheduler::new(1, MEMORY);
    let outcome = scheduler.run::<()>(&task(false), 0, |_| panic!("on purpose")).await;
    assert_eq!(outcome.unwrap_err().status, 500);
    assert!(thread_of_small_work(&scheduler).await.is_some());
}

#[tokio::test]
async fn a_full_lane_queues_then_refuses_and_small_work_passes_it() {
    let scheduler = Arc::new(Scheduler::new(1, MEMORY));
    let long = &scheduler.lanes[2];
    let mut running = Vec::new();
    for _ in 0..long.plan.seats {
        running.push(started(&scheduler, false, 0).await);
    }
    let mut queued = endless(&scheduler, false, 0);
    until(|| long.queue.taken() == 1).await;
    assert_eq!(endless(&scheduler, false, 0).caller.await.unwrap().unwrap_err().status, 503);
    assert!(thread_of_small_work(&scheduler).await.is_some());

    running[0].caller.abort();
    assert_eq!(running[0].events.recv().await, Some(()), "work stops when its caller goes away");
    assert_eq!(queued.events.recv().await, Some(()));
}

#[tokio::test]
async fn jobs_leave_a_seat_for_a_caller() {
    let scheduler = Arc::new(Scheduler::new(0, MEMORY));
    let mut jobs = Vec::new();
    for _ in 0..Scheduler::long_jobs() {
        jobs.push(started(&scheduler, true, 0).await);
    }
    let mut extra = endless(&scheduler, true, 0);
    sleep(10 * SLICE).await;
    started(&scheduler, false, 0).await;
    assert!(extra.events.try_recv().is_err());
}

#[tokio::test]
async fn work_waits_for_the_memory_that_other_work_has() {
    let scheduler = Arc::new(Scheduler::new(1, MEMORY));
    let first = started(&scheduler, false, MEMORY / 4 * 3).await;
    let mut second = endless(&scheduler, false, MEMORY / 2);
    until(|| scheduler.lanes[2].queue.taken() == 1).await;
    assert!(second.events.try_recv().is_err());
    first.caller.abort();
    second.events.recv().await.unwrap();
    assert_eq!(scheduler.memory.used(), MEMORY / 2);
}

#[tokio::test]
async fn work_that_outlasts_its_estimate_frees_the_quick_lane_without_starting_again() {
    let scheduler = Arc::new(Scheduler::new(1, MEMORY));
    let mut work = endless_for(&scheduler, false, 0, 0.0);
    work.events.recv().await.unwrap();
    until(|| scheduler.lanes[MEDIUM].seats.taken() == 1).await;
    assert_eq!(scheduler.lanes[QUICK].seats.taken(), 0);
    assert!(thread_of_small_work(&scheduler).await.is_some());
    assert!(work.events.try_recv().is_err());
}
