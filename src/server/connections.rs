//! The limit on open connections. At the limit, the one that has been idle longest makes way for a new one.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use axum::body::{Body, HttpBody};
use axum::http::header::CONTENT_LENGTH;
use axum::response::Response;
use futures_util::{TryStreamExt, stream};
use tokio::sync::OwnedSemaphorePermit;
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;

use super::jobs::chunks_of;
use super::lock;
use super::scheduler::Slots;
use crate::api::Problem;

/// The descriptors that are kept for the log, NATS, the keys file and the runtime.
const OTHER_DESCRIPTORS: usize = 64;

/// A connection that has been idle for less than this may be about to send a request.
const SHORTEST_IDLE: Duration = Duration::from_millis(100);

/// How long a new connection waits for one that is closing, before another is told to close.
const CLOSING: Duration = Duration::from_millis(10);

/// An answer up to this size is handed to the socket's buffer at once.
const BUFFERED_BYTES: u64 = 64 << 10;

pub struct Connections {
    places: Slots,
    /// Long exchanges may fill only most of the places, so that the probes can always get one.
    long_exchanges: Slots,
    open: Mutex<HashMap<usize, Arc<Connection>>>,
}

pub struct Connection {
    state: Mutex<State>,
    /// Tells the connection to close, because it is shed or the service has stopped.
    pub closing: CancellationToken,
}

#[derive(Clone, Copy)]
enum State {
    /// No request has come since this time, when the connection was made.
    New(Instant),
    Busy,
    Idle(Instant),
}

/// A connection's place among the open ones, until this is dropped.
pub struct Place {
    pub connection: Arc<Connection>,
    all: Arc<Connections>,
    _permit: OwnedSemaphorePermit,
}

impl Connections {
    /// Allows `wanted` connections, or as many as `descriptors` leaves room for.
    pub fn new(wanted: usize, descriptors: Option<usize>) -> Self {
        let room = |limit: usize| limit.saturating_sub(OTHER_DESCRIPTORS).max(limit / 2);
        let most = descriptors.map_or(wanted, |limit| wanted.min(room(limit)));
        Self {
            places: Slots::new(most),
            long_exchanges: Slots::new(most - most.div_ceil(8)),
            open: Mutex::default(),
        }
    }

    pub fn count(&self) -> usize {
        self.places.taken()
    }

    pub async fn admit(self: &Arc<Self>, over: &CancellationToken) -> Place {
        let permit = loop {
            if let Some(permit) = self.places.try_take() {
                break permit;
            }
            self.shed_longest_idle();
            if let Ok(permit) = timeout(CLOSING, self.places.take()).await {
                break permit;
            }
        };
        let state = Mutex::new(State::New(Instant::now()));
        let connection = Arc::new(Connection { state, closing: over.child_token() });
        lock(&self.open).insert(Arc::as_ptr(&connection).addr(), connection.clone());
        Place { connection, all: self.clone(), _permit: permit }
    }

    fn shed_longest_idle(&self) {
        let mut open = lock(&self.open);
        let idle = open.iter().filter_map(|(&key, connection)| match *lock(&connection.state) {
            State::New(since) | State::Idle(since) => Some((since, key)),
            State::Busy => None,
        });
        let longest = idle.min().filter(|(since, _)| since.elapsed() >= SHORTEST_IDLE);
        if let Some(connection) = longest.and_then(|(_, key)| open.remove(&key)) {
            connection.closing.cancel();
        }
    }

    /// The right to receive a body and work on it, or to send a job's result.
    pub fn start_long_exchange(&self) -> Result<OwnedSemaphorePermit, Problem> {
        let busy = || Problem::overloaded("Nearly all connections are busy (`--max-connections`).");
        self.long_exchanges.try_take().ok_or_else(busy)
    }
}

/// Makes a long exchange last until its answer has been sent.
pub fn until_sent(mut response: Response, exchange: OwnedSemaphorePermit) -> Response {
    match response.body().size_hint().exact() {
        Some(..=BUFFERED_BYTES) => return response,
        Some(length) => drop(response.headers_mut().insert(CONTENT_LENGTH, length.into())),
        None => {}
    }
    response.map(|body| {
        // hyper takes one chunk after another, as the caller reads them.
        let chunks = body.into_data_stream().map_ok(move |bytes| {
            let _kept_to_the_end = &exchange;
            stream::iter(chunks_of(bytes).map(Ok::<_, axum::Error>))
        });
        Body::from_stream(chunks.try_flatten())
    })
}

impl Connection {
    pub fn set_busy(&self) {
        *lock(&self.state) = State::Busy;
    }

    pub fn set_idle(&self) {
        *lock(&self.state) = State::Idle(Instant::now());
    }

    pub fn is_new(&self) -> bool {
        matches!(*lock(&self.state), State::New(_))
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        lock(&self.all.open).remove(&Arc::as_ptr(&self.connection).addr());
    }
}

/// Raises the soft limit on open files to the hard one, and returns the limit that then holds.
#[cfg(unix)]
pub fn raise_descriptor_limit() -> Option<usize> {
    use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
    /// macOS has no hard limit, yet refuses a soft one above this.
    const OPEN_MAX: u64 = 10_240;
    let limit = getrlimit(Resource::Nofile);
    let current = limit.maximum.or(limit.current.map(|soft| soft.max(OPEN_MAX)));
    let _ = setrlimit(Resource::Nofile, Rlimit { current, ..limit });
    getrlimit(Resource::Nofile).current.and_then(|limit| limit.try_into().ok())
}

#[cfg(not(unix))]
pub fn raise_descriptor_limit() -> Option<usize> {
    None
}
