//! The log on standard error.

use std::io::{self, BufWriter, IsTerminal, Stderr, Write};
use std::time::Duration;

use clap::ValueEnum;
use tracing_appender::non_blocking::{NonBlockingBuilder, WorkerGuard};
use tracing_subscriber::filter::{LevelFilter, filter_fn};
use tracing_subscriber::prelude::*;
use tracing_subscriber::{EnvFilter, fmt};

use super::json_line::JsonLine;

/// Lines are dropped once the log's reader is this many behind, so that a request never waits for it.
const BACKLOG: usize = 8192;

/// Lines are buffered for this long. Waking the log's thread for each would cost as much as a small pricing.
const PAUSE: Duration = Duration::from_millis(5);

struct Paced(BufWriter<Stderr>);

impl Write for Paced {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(bytes)
    }

    /// The log's thread calls this whenever it has caught up.
    fn flush(&mut self) -> io::Result<()> {
        self.0.flush().map(|()| std::thread::sleep(PAUSE))
    }
}

#[derive(clap::Args)]
pub struct Log {
    /// What to log on standard error: error, warn, info (every request), or debug (probes too)
    #[arg(long, env = "SKLAR_LOG", default_value = "info", value_name = "FILTER")]
    log: String,
    /// The form of the log [default: text on a terminal, else json]
    #[arg(long, env = "SKLAR_LOG_FORMAT", value_name = "FORMAT")]
    log_format: Option<Format>,
}

#[derive(Clone, Copy, ValueEnum)]
enum Format {
    Json,
    Text,
}

impl Log {
    /// The last lines are written when the guard is dropped.
    pub fn start(&self) -> Result<WorkerGuard, String> {
        let filter =
            EnvFilter::try_new(&self.log).map_err(|error| format!("cannot read --log: {error}"))?;
        // Below the warning level, a library's log lines may contain credentials or payloads.
        let is_safe = filter_fn(|line| {
            line.target().starts_with("sklar") || *line.level() <= LevelFilter::WARN
        });
        let (writer, guard) = NonBlockingBuilder::default()
            .buffered_lines_limit(BACKLOG)
            .finish(Paced(BufWriter::with_capacity(1 << 16, io::stderr())));
        let on_terminal = io::stderr().is_terminal();
        let lines = fmt::layer().with_target(false).with_writer(writer);
        let lines = match self.log_format.unwrap_or(if on_terminal {
            Format::Text
        } else {
            Format::Json
        }) {
            Format::Json => lines.json().event_format(JsonLine).boxed(),
            Format::Text => lines.with_ansi(on_terminal).boxed(),
        };
        tracing_subscriber::registry().with(lines).with(filter).with(is_safe).init();
        // A panic's message could hold a caller's numbers.
        std::panic::set_hook(Box::new(|panic| {
            tracing::error!(place = panic.location().map(tracing::field::display), "panicked");
        }));
        Ok(guard)
    }
}
