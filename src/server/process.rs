//! A server or a worker, from its start to SIGTERM.

use std::io::{self, Write};
use std::time::Duration;

use tokio::net::{TcpListener, lookup_host};

use super::access::Guard;
use super::jobs::{Jobs, worker};
use super::settings::Settings;
use super::{Service, listen};

#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    Server,
    /// Does jobs, and serves only the probes and the metrics.
    Worker,
}

#[tokio::main]
pub async fn run(role: Role, address: Option<&str>, settings: Settings) -> Result<(), String> {
    let terminated = termination().map_err(|error| format!("cannot watch for signals: {error}"))?;
    let mut guard = Guard::default();
    let mut listener = None;
    if let Some(address) = address {
        let cannot_listen = |error| format!("cannot listen on {address}: {error}");
        let addresses: Vec<_> = lookup_host(address).await.map_err(cannot_listen)?.collect();
        if role == Role::Server {
            guard = Guard::new(&settings.access, &addresses)?;
        }
        listener = Some(TcpListener::bind(&addresses[..]).await.map_err(cannot_listen)?);
    }
    let jobs = Jobs::open(&settings.work).await?;
    let service = Service::new(settings, guard, jobs);
    if service.jobs.is_shared {
        tokio::spawn(worker::keep_working(service.clone()));
    }
    tracing::info!(
        version = env!("CARGO_PKG_VERSION"),
        threads = rayon::current_num_threads(),
        "started"
    );
    if let Some(listener) = listener {
        let address = listener.local_addr().map_err(|error| error.to_string())?;
        tokio::spawn(listen::serve(listener, service.clone(), role));
        // A closed standard output is no reason not to serve.
        let _ = writeln!(io::stdout(), "sklar is listening on http://{address}");
    }

    terminated.await;
    let drain = if role == Role::Server { service.settings.requests.drain } else { Duration::ZERO };
    service.life.stop(drain, service.settings.work.grace).await;
    Ok(())
}

/// A future that completes on SIGTERM. Ctrl-C is not caught, and ends the process at once.
#[cfg(unix)]
fn termination() -> io::Result<impl Future> {
    use tokio::signal::unix::{SignalKind, signal};
    let mut terminate = signal(SignalKind::terminate())?;
    Ok(async move { terminate.recv().await })
}

#[cfg(not(unix))]
fn termination() -> io::Result<impl Future> {
    Ok(std::future::pending::<()>())
}
