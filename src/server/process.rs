//! A server or a worker, from its start to the signal that stops it.

use std::io::{self, Write};
use std::process::ExitCode;
use std::sync::Arc;
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::BoxStream;
use tokio::net::{TcpListener, lookup_host};

use super::access::Guard;
use super::jobs::{Jobs, patiently, worker};
use super::settings::Settings;
use super::signals::{self, Signal};
use super::{Service, connections, listen};

#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    Server,
    /// Does jobs, and serves only the probes and the metrics.
    Worker,
}

#[tokio::main]
pub async fn run(
    role: Role,
    address: Option<&str>,
    settings: Settings,
) -> Result<ExitCode, String> {
    let mut signals =
        signals::catch().map_err(|error| format!("cannot watch for signals: {error}"))?;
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
    let service = Service::new(settings, guard, jobs, connections::raise_descriptor_limit());
    remember_keys(&service);
    if service.jobs.is_shared {
        tokio::spawn(worker::keep_working(service.clone()));
    }
    if service.jobs.is_shared && role == Role::Server {
        let service = service.clone();
        tokio::spawn(async move { service.jobs.keep_sweeping().await });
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

    if next_stop(&service, &mut signals).await == Signal::Terminate {
        let Settings { requests, work, .. } = &service.settings;
        let drain = if role == Role::Server { requests.drain } else { Duration::ZERO };
        let interruption =
            async { while next_stop(&service, &mut signals).await != Signal::Interrupt {} };
        tokio::select! {
            () = service.life.stop(drain, work.grace) => return Ok(ExitCode::SUCCESS),
            () = interruption => {}
        }
    }
    service.life.stop(Duration::ZERO, Duration::ZERO).await;
    Ok(Signal::Interrupt.exit_status().into())
}

/// Waits for SIGTERM or SIGINT, and reads the keys again at each SIGHUP.
async fn next_stop(service: &Arc<Service>, signals: &mut BoxStream<'_, Signal>) -> Signal {
    loop {
        match signals.next().await.unwrap_or(Signal::Terminate) {
            Signal::HangUp if service.settings.access.keys_file.is_none() => {
                tracing::info!("there is no keys file to read again");
            }
            Signal::HangUp => match service.guard.reload(&service.settings.access) {
                Ok(()) => {
                    remember_keys(service);
                    tracing::info!("read the keys again");
                }
                Err(cause) => tracing::error!(cause, "the keys stay as they were"),
            },
            stop => return stop,
        }
    }
}

/// Tells the store of jobs which keys each name has, as soon as the store can be reached.
fn remember_keys(service: &Arc<Service>) {
    let service = service.clone();
    let (current, callers) = service.guard.keys().digests_and_callers();
    tokio::spawn(async move {
        for caller in &callers {
            if let Err(trouble) = patiently(|| service.jobs.remember_keys(caller, &current)).await {
                tracing::warn!(?trouble, "cannot store which keys a name has");
            }
        }
    });
}
