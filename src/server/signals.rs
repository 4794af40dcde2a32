//! The signals that a process acts on. Process 1 of a container gets only those that it catches.

use std::io;

use futures_util::stream::BoxStream;

#[derive(Clone, Copy, PartialEq)]
#[cfg_attr(not(unix), expect(dead_code))]
pub enum Signal {
    /// SIGTERM
    Terminate,
    /// SIGINT, which is Ctrl-C
    Interrupt,
    /// SIGHUP
    HangUp,
}

impl Signal {
    /// The exit status of a process that the signal has ended, by the shell's convention.
    pub fn exit_status(self) -> u8 {
        128 + match self {
            Self::HangUp => 1,
            Self::Interrupt => 2,
            Self::Terminate => 15,
        }
    }
}

/// Catches the signals from now on. It must be called inside a tokio runtime.
#[cfg(unix)]
pub fn catch() -> io::Result<BoxStream<'static, Signal>> {
    use futures_util::{StreamExt, stream};
    use tokio::signal::unix::{SignalKind, signal};
    let mut streams = Vec::new();
    for (kind, name) in [
        (SignalKind::terminate(), Signal::Terminate),
        (SignalKind::interrupt(), Signal::Interrupt),
        (SignalKind::hangup(), Signal::HangUp),
    ] {
        let mut caught = signal(kind)?;
        streams.push(stream::poll_fn(move |context| caught.poll_recv(context)).map(move |()| name));
    }
    Ok(stream::select_all(streams).boxed())
}

#[cfg(not(unix))]
pub fn catch() -> io::Result<BoxStream<'static, Signal>> {
    Ok(Box::pin(futures_util::stream::pending()))
}

/// Lets the signals end a command that is process 1, as they would end any other.
pub fn exit_on_any_if_first_process() {
    #[tokio::main(flavor = "current_thread")]
    async fn wait() -> Option<Signal> {
        futures_util::StreamExt::next(&mut catch().ok()?).await
    }
    if std::process::id() == 1 {
        std::thread::spawn(|| wait().map(|signal| std::process::exit(signal.exit_status().into())));
    }
}
