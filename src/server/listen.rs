//! Accepting connections and serving each, with the timeouts that `axum::serve` lacks.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use futures_util::FutureExt;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::io;
use tokio::net::{TcpListener, TcpStream};
use tokio::time::timeout;
use tokio_io_timeout::TimeoutStream;
use tower::Service as _;

use super::connections::Place;
use super::{Role, Service};

/// The longest head of a request, and so what an idle connection can hold.
const BUFFER_BYTES: usize = 128 << 10;

/// How long the rest of a refused body is read and thrown away.
const LINGER: Duration = Duration::from_secs(5);

/// Serves until the service's life is over.
pub async fn serve(mut listener: TcpListener, service: Arc<Service>, role: Role) {
    let router = service.clone().router(role);
    let accepts = async {
        loop {
            // axum's `accept` waits and retries when there are no file descriptors left.
            let (stream, _) = axum::serve::Listener::accept(&mut listener).await;
            let place = service.connections.admit(&service.life.over).await;
            tokio::spawn(converse(stream, place, router.clone(), service.clone()));
        }
    };
    service.life.over.run_until_cancelled(accepts).await;
}

async fn converse(mut stream: TcpStream, place: Place, router: Router, service: Arc<Service>) {
    // Without this a small answer can wait 40 ms for an acknowledgement.
    let _ = stream.set_nodelay(true);
    let patience = service.settings.requests.idle_timeout;
    let state = &*place.connection;
    let answer = service_fn(|request| {
        state.set_busy();
        router.clone().call(request).inspect(|_| state.set_idle())
    });
    let exchanges = async {
        let mut timed = TimeoutStream::new(&mut stream);
        timed.set_write_timeout(Some(patience));
        let mut connection = pin!(
            http1::Builder::new()
                .timer(TokioTimer::new())
                .header_read_timeout(patience)
                .max_buf_size(BUFFER_BYTES)
                .serve_connection(TokioIo::new(Box::pin(timed)), answer)
        );
        match state.closing.run_until_cancelled(&mut connection).await {
            Some(outcome) => outcome,
            // hyper would wait for the rest of a first request that has begun.
            None if state.is_new() => Ok(()),
            // An answer that is on its way is sent whole.
            None => {
                connection.as_mut().graceful_shutdown();
                connection.await
            }
        }
    };
    if service.life.connections.track_future(exchanges).await.is_ok() {
        // Closing with unread bytes resets the connection, and the caller would never see its 413.
        let mut sink = io::sink();
        let rest = timeout(LINGER, io::copy(&mut stream, &mut sink));
        state.closing.run_until_cancelled(rest).await;
    }
}
