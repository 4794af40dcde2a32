//! `sklar serve`

use std::io::{self, IsTerminal, Write};
use std::process::ExitCode;
use std::time::Duration;

use axum::serve::ListenerExt;
use tokio::net::TcpListener;
use tracing_subscriber::EnvFilter;

use crate::server::{Config, router};

#[derive(clap::Args)]
pub struct Arguments {
    /// The address to listen on; port 0 takes any free one
    #[arg(long, env = "SKLAR_LISTEN", default_value = "127.0.0.1:8080", value_name = "HOST:PORT")]
    listen: String,
    /// How long one request may take
    #[arg(long, env = "SKLAR_DEADLINE", value_name = "SECONDS", value_parser = seconds, default_value = "120")]
    deadline: Duration,
    /// What to log on standard error: error, warn, info, or debug for every request
    #[arg(long, env = "SKLAR_LOG", default_value = "info", value_name = "FILTER")]
    log: String,
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let duration = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    duration.filter(|duration| !duration.is_zero()).ok_or("expected a positive number of seconds")
}

#[tokio::main]
pub async fn serve(arguments: &Arguments) -> Result<ExitCode, String> {
    let filter = EnvFilter::try_new(&arguments.log)
        .map_err(|error| format!("cannot read --log: {error}"))?;
    tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_ansi(io::stderr().is_terminal())
        .with_writer(io::stderr)
        .init();

    let router = router(&Config { deadline: arguments.deadline });
    let stopped = stop_signal().map_err(|error| format!("cannot watch for signals: {error}"))?;
    let cannot_listen = |error| format!("cannot listen on {}: {error}", arguments.listen);
    let listener = TcpListener::bind(&arguments.listen).await.map_err(cannot_listen)?;
    let address = listener.local_addr().map_err(cannot_listen)?;
    // A closed standard output is no reason not to serve.
    let _ = writeln!(io::stdout(), "sklar is listening on http://{address}");

    // Without this a small answer can wait 40 ms for an acknowledgement.
    let listener = listener.tap_io(|connection| drop(connection.set_nodelay(true)));
    axum::serve(listener, router)
        .with_graceful_shutdown(stopped)
        .await
        .map_err(|error| error.to_string())?;
    Ok(ExitCode::SUCCESS)
}

/// Ready on SIGTERM, after which requests in flight may finish. Ctrl-C ends the process at once.
#[cfg(unix)]
fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};
    let mut terminate = signal(SignalKind::terminate())?;
    Ok(async move {
        terminate.recv().await;
        tracing::info!("stopping once the requests in flight are answered");
    })
}

#[cfg(not(unix))]
fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    Ok(std::future::pending())
}
