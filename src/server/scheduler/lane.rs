//! A queue, and the threads that serve it.

use std::sync::{Arc, Mutex};

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::lock;
use super::pool::PriorityPool;
use crate::api::Problem;

pub struct Plan {
    pub name: &'static str,
    /// The largest body, and the highest estimate of work on one thread, that belong here.
    pub bytes: usize,
    pub seconds: f64,
    /// How many calculations run at once. Jobs and large batches may take all but one.
    pub seats: usize,
    /// Whether the calculations share one priority pool, or have one each.
    pub is_shared: bool,
    pub threads: usize,
    pub niceness: i32,
}

/// A semaphore that knows how much of it is taken.
pub struct Slots {
    free: Arc<Semaphore>,
    count: usize,
}

impl Slots {
    pub fn new(count: usize) -> Self {
        Self { free: Arc::new(Semaphore::new(count)), count }
    }

    pub fn taken(&self) -> usize {
        self.count - self.free.available_permits()
    }

    pub fn try_take(&self) -> Option<OwnedSemaphorePermit> {
        self.free.clone().try_acquire_owned().ok()
    }

    pub async fn take(&self) -> OwnedSemaphorePermit {
        self.free.clone().acquire_owned().await.expect("nothing closes the semaphore")
    }
}

type Pools = Arc<Mutex<Vec<Arc<PriorityPool>>>>;

pub struct Lane {
    pub plan: Plan,
    /// Requests that have a caller waiting, and no seat yet.
    pub queue: Slots,
    pub seats: Slots,
    background: Slots,
    /// The shared priority pool, or the idle ones.
    pools: Pools,
}

/// The right to run one calculation.
pub struct Seat {
    pub pool: Arc<PriorityPool>,
    /// The list to which an unshared priority pool is returned.
    home: Option<Pools>,
    permits: Mutex<Vec<OwnedSemaphorePermit>>,
}

impl Lane {
    pub fn new(plan: Plan, queue: usize) -> Self {
        Self {
            queue: Slots::new(queue),
            seats: Slots::new(plan.seats),
            background: Slots::new(plan.seats - 1),
            pools: Pools::default(),
            plan,
        }
    }

    pub async fn seat(&self, is_background: bool) -> Result<Seat, Problem> {
        let background = if is_background { Some(self.background.take().await) } else { None };
        let permits = Mutex::new(background.into_iter().chain([self.seats.take().await]).collect());
        let Plan { name, threads, niceness, is_shared, .. } = &self.plan;
        let mut pools = lock(&self.pools);
        let pool = pools
            .pop()
            .map_or_else(|| PriorityPool::new(name, *threads, *niceness).map(Arc::new), Ok)?;
        pools.extend(is_shared.then(|| pool.clone()));
        Ok(Seat { pool, home: (!is_shared).then(|| self.pools.clone()), permits })
    }

    /// Takes over running work and its priority pool from a shared lane, which must then create another pool. Fails if
    /// no seat is free here, or if other work has already taken the pool.
    pub fn adopt(&self, seat: &Seat, from: &Self) -> bool {
        let Some(permit) = self.seats.try_take() else { return false };
        if lock(&from.pools).pop_if(|pool| Arc::ptr_eq(pool, &seat.pool)).is_none() {
            return false;
        }
        seat.pool.lower_priority(self.plan.niceness - from.plan.niceness);
        // The work may just have left its seat.
        if let Some(old) = lock(&seat.permits).last_mut() {
            *old = permit;
        }
        true
    }
}

impl Seat {
    pub fn leave(&self) {
        if let Some(home) = &self.home {
            lock(home).push(self.pool.clone());
        }
        lock(&self.permits).clear();
    }
}
