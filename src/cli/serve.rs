//! `sklar serve`, `sklar worker` and `sklar health`

use std::io::{self, Read, Write};
use std::net::{Ipv4Addr, Ipv6Addr, TcpStream, ToSocketAddrs};
use std::process::ExitCode;
use std::time::Duration;

use super::log::Log;
use crate::server::settings::{Settings, Work};
use crate::server::{self, Role};

/// How long a health check waits.
const PATIENCE: Duration = Duration::from_secs(3);

#[derive(clap::Args)]
pub struct Address {
    /// The service's address; port 0 takes any free one
    #[arg(long, env = "SKLAR_LISTEN", default_value = "127.0.0.1:8080", value_name = "HOST:PORT")]
    listen: String,
}

#[derive(clap::Args)]
pub struct Server {
    #[command(flatten)]
    address: Address,
    #[command(flatten)]
    log: Log,
    #[command(flatten)]
    settings: Settings,
}

#[derive(clap::Args)]
pub struct Worker {
    /// Where to serve /healthz, /readyz and /metrics [default: nowhere]
    #[arg(long, env = "SKLAR_LISTEN", value_name = "HOST:PORT")]
    listen: Option<String>,
    #[command(flatten)]
    log: Log,
    #[command(flatten)]
    work: Work,
}

impl Server {
    pub fn run(self) -> Result<ExitCode, String> {
        let _log = self.log.start()?;
        server::run(Role::Server, Some(&self.address.listen), self.settings)
    }
}

impl Worker {
    pub fn run(self) -> Result<ExitCode, String> {
        if self.work.nats.urls.is_none() || self.work.jobs.job_slots == Some(0) {
            return Err("a worker needs --nats to find jobs, and at least one slot".into());
        }
        let _log = self.log.start()?;
        server::run(
            Role::Worker,
            self.listen.as_deref(),
            Settings { work: self.work, ..Settings::default() },
        )
    }
}

impl Address {
    /// Checks the service's health, for container images that have no curl.
    pub fn is_healthy(&self) -> io::Result<bool> {
        let mut address = self.listen.to_socket_addrs()?.next().ok_or(io::ErrorKind::NotFound)?;
        if address.ip().is_unspecified() {
            address.set_ip(if address.is_ipv4() {
                Ipv4Addr::LOCALHOST.into()
            } else {
                Ipv6Addr::LOCALHOST.into()
            });
        }
        let mut stream = TcpStream::connect_timeout(&address, PATIENCE)?;
        let mut start = [0; 12];
        stream.set_read_timeout(Some(PATIENCE))?;
        stream.write_all(b"GET /healthz HTTP/1.0\r\n\r\n")?;
        stream.read_exact(&mut start)?;
        Ok(start.ends_with(b" 200"))
    }
}
