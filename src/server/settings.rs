//! Every setting of a server or a worker. Each is a flag and a variable, and has its default here.

use std::convert::Infallible;
use std::fmt;
use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use bytesize::ByteSize;
use clap::builder::{BoolishValueParser, RangedU64ValueParser};
use clap::{Args, Command, FromArgMatches};

use crate::base::Limits;

/// Longer times would overflow a clock, and mean "never" anyway.
pub const LONGEST: Duration = Duration::from_secs(1_000_000_000);

#[derive(Args, Debug)]
pub struct Settings {
    #[command(flatten, next_help_heading = "Requests")]
    pub requests: Requests,
    #[command(flatten, next_help_heading = "Access")]
    pub access: Access,
    #[command(flatten)]
    pub work: Work,
}

/// What a worker has too.
#[derive(Args, Debug)]
pub struct Work {
    #[command(flatten, next_help_heading = "Limits")]
    pub sizes: Sizes,
    #[command(flatten, next_help_heading = "Jobs")]
    pub jobs: Jobs,
    #[command(flatten, next_help_heading = "NATS")]
    pub nats: Nats,
    /// After SIGTERM, how long work in flight may go on
    #[arg(long, env = "SKLAR_GRACE", value_name = "SECONDS", value_parser = seconds_or_zero, default_value = "25", help_heading = "Stopping")]
    pub grace: Duration,
}

#[derive(Args, Debug)]
pub struct Requests {
    /// How long one request may take
    #[arg(long, env = "SKLAR_DEADLINE", value_name = "SECONDS", value_parser = seconds, default_value = "120")]
    pub deadline: Duration,
    /// The largest body
    #[arg(long, env = "SKLAR_MAX_BODY", value_name = "SIZE", default_value = "64MiB")]
    pub max_body: ByteSize,
    /// The most items in a batch
    #[arg(long, env = "SKLAR_MAX_BATCH", value_name = "COUNT", default_value = "10000")]
    pub max_batch: usize,
    /// How many requests may wait in each lane before the next gets 503
    #[arg(long, env = "SKLAR_QUEUE", value_name = "COUNT", value_parser = count(0), default_value = "256")]
    pub queue: usize,
    /// Memory for all large bodies that are arriving, waiting or being sent
    #[arg(long, env = "SKLAR_BODY_MEMORY", value_name = "SIZE", default_value = "512MiB")]
    pub body_memory: ByteSize,
    /// The most open connections, if the limit on open files allows so many
    #[arg(long, env = "SKLAR_MAX_CONNECTIONS", value_name = "COUNT", value_parser = count(2), default_value = "16384")]
    pub max_connections: usize,
    /// How long a connection may be idle, or stall
    #[arg(long, env = "SKLAR_IDLE_TIMEOUT", value_name = "SECONDS", value_parser = seconds, default_value = "30")]
    pub idle_timeout: Duration,
    /// After SIGTERM, how long /readyz fails while requests are still taken
    #[arg(long, env = "SKLAR_DRAIN", value_name = "SECONDS", value_parser = seconds_or_zero, default_value = "1", help_heading = "Stopping")]
    pub drain: Duration,
}

#[derive(Args, Debug)]
pub struct Sizes {
    /// The most trades, or quotes, in a request
    #[arg(long, env = "SKLAR_MAX_TRADES", value_name = "COUNT", default_value = "100000")]
    pub max_trades: usize,
    /// The most observations in a history
    #[arg(long, env = "SKLAR_MAX_OBSERVATIONS", value_name = "COUNT", default_value = "1000000")]
    pub max_observations: usize,
    /// The most assets in a request
    #[arg(long, env = "SKLAR_MAX_ASSETS", value_name = "COUNT", default_value = "500")]
    pub max_assets: usize,
    /// The most memory that one request may need
    #[arg(long, env = "SKLAR_MAX_MEMORY", value_name = "SIZE", default_value = "2GiB")]
    pub max_memory: ByteSize,
    /// Memory for all calculations together
    #[arg(long, env = "SKLAR_WORK_MEMORY", value_name = "SIZE", default_value = "3GiB")]
    pub work_memory: ByteSize,
    /// Memory for fitted surfaces, local volatilities and curves that later requests may use again. 0 keeps none
    #[arg(long, env = "SKLAR_CACHE_MEMORY", value_name = "SIZE", default_value = "128MiB")]
    pub cache_memory: ByteSize,
}

#[derive(Args, Debug)]
pub struct Access {
    /// Bearer keys, between commas or on lines; prefer the variable, since others can see flags
    #[arg(long, env = "SKLAR_KEYS", value_name = "KEYS", hide_env_values = true)]
    pub keys: Option<Secret>,
    /// A file with a key, or a name and a key, on each line; SIGHUP reads it again
    #[arg(long, env = "SKLAR_KEYS_FILE", value_name = "FILE")]
    pub keys_file: Option<PathBuf>,
    /// Listen beyond loopback even without keys
    #[arg(long, env = "SKLAR_ALLOW_ANONYMOUS", value_parser = BoolishValueParser::new())]
    pub allow_anonymous: bool,
    /// Origins whose pages may call the service, between commas, as in `https://desk.example`
    #[arg(long, env = "SKLAR_ALLOW_ORIGINS", value_name = "ORIGINS", value_delimiter = ',')]
    pub allow_origins: Vec<String>,
}

#[derive(Args, Debug)]
pub struct Jobs {
    /// How long a job, or one part of a batch, may run
    #[arg(long, env = "SKLAR_JOB_DEADLINE", value_name = "SECONDS", value_parser = seconds, default_value = "3600")]
    pub job_deadline: Duration,
    /// How long a finished job is kept [default: 3600, or 86400 on NATS]
    #[arg(long, env = "SKLAR_JOB_TTL", value_name = "SECONDS", value_parser = seconds)]
    pub job_ttl: Option<Duration>,
    /// How many jobs run here at once; 0 leaves them to workers [default: from the threads]
    #[arg(long, env = "SKLAR_JOB_SLOTS", value_name = "COUNT", value_parser = count(0))]
    pub job_slots: Option<usize>,
    /// How many jobs, or parts of batches, may be unfinished
    #[arg(long, env = "SKLAR_JOB_QUEUE", value_name = "COUNT", value_parser = count(1), default_value = "100000")]
    pub job_queue: usize,
    /// Memory for the bodies and results of jobs, without NATS
    #[arg(long, env = "SKLAR_JOB_MEMORY", value_name = "SIZE", default_value = "512MiB")]
    pub job_memory: ByteSize,
}

#[derive(Args, Debug)]
pub struct Nats {
    /// Keep jobs on these JetStream servers, as in tls://user:password@host:4222, between commas
    #[arg(long = "nats", env = "SKLAR_NATS", value_name = "URL", hide_env_values = true)]
    pub urls: Option<Secret>,
    /// A .creds file with a user's JWT and seed
    #[arg(long, env = "SKLAR_NATS_CREDENTIALS", value_name = "FILE", requires = "urls")]
    pub nats_credentials: Option<PathBuf>,
    /// Require TLS, and trust the authorities in this PEM file
    #[arg(long, env = "SKLAR_NATS_CA", value_name = "FILE", requires = "urls")]
    pub nats_ca: Option<PathBuf>,
    /// A client certificate
    #[arg(long, env = "SKLAR_NATS_CERT", value_name = "FILE", requires_all = ["urls", "nats_key"])]
    pub nats_cert: Option<PathBuf>,
    /// Its private key
    #[arg(long, env = "SKLAR_NATS_KEY", value_name = "FILE", requires = "nats_cert")]
    pub nats_key: Option<PathBuf>,
    /// How many servers keep each stream
    #[arg(long, env = "SKLAR_NATS_REPLICAS", value_name = "COUNT", value_parser = count(1), default_value = "1")]
    pub nats_replicas: usize,
    /// The most that bodies and results may take on each NATS server; keep it well below the server's own limit [default: no limit]
    #[arg(long, env = "SKLAR_NATS_MAX_BYTES", value_name = "SIZE", requires = "urls")]
    pub nats_max_bytes: Option<ByteSize>,
    /// How long a worker may be silent before its job goes to another
    #[arg(long, env = "SKLAR_NATS_LEASE", value_name = "SECONDS", value_parser = seconds, default_value = "10")]
    pub nats_lease: Duration,
}

/// The defaults, whatever the environment says.
impl Default for Settings {
    fn default() -> Self {
        let command = Self::augment_args(Command::new("")).mut_args(|flag| flag.env(None));
        Self::from_arg_matches(&command.get_matches_from([""])).expect("every flag is optional")
    }
}

impl Sizes {
    /// The limits for work that may take `time`.
    pub fn limits(&self, time: Duration) -> Limits {
        Limits {
            trades: self.max_trades,
            observations: self.max_observations,
            assets: self.max_assets,
            bytes: self.max_memory.min(self.work_memory).as_u64(),
            time: Some(time),
            threads: rayon::current_num_threads(),
        }
    }
}

impl Work {
    pub fn job_ttl(&self) -> Duration {
        let hours = if self.nats.urls.is_some() { 24 } else { 1 };
        self.jobs.job_ttl.unwrap_or(Duration::from_hours(hours))
    }
}

/// Text that no log shows.
#[derive(Clone)]
pub struct Secret(pub String);

impl FromStr for Secret {
    type Err = Infallible;

    fn from_str(text: &str) -> Result<Self, Infallible> {
        Ok(Self(text.into()))
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("..")
    }
}

fn count(least: u64) -> RangedU64ValueParser<usize> {
    (least..=100_000_000).into()
}

pub fn seconds(text: &str) -> Result<Duration, &'static str> {
    let duration = seconds_or_zero(text).ok().filter(|duration| !duration.is_zero());
    duration.ok_or("expected a positive number of seconds")
}

fn seconds_or_zero(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.trim().parse::<f64>().ok().filter(|&seconds| seconds >= 0.0);
    let duration =
        seconds.map(|seconds| Duration::from_secs_f64(seconds.min(LONGEST.as_secs_f64())));
    duration.ok_or("expected a number of seconds")
}
