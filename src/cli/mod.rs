//! The command line.

mod json_line;
mod list;
mod log;
mod run;
mod serve;

use std::io::{self, Write};
use std::num::NonZeroUsize;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use crate::api::openapi;
use crate::base::Meter;
use list::Route;

/// The exit status when the command could not be carried out. A refused request gives 1.
const FAILURE: u8 = 2;

/// Prices trades whose value depends on dependence.
#[derive(Parser)]
#[command(name = "sklar", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Threads for the numerics [default: one for each core that the CPU quota allows]. They never change a result
    #[arg(long, global = true, env = "SKLAR_THREADS", value_name = "COUNT")]
    threads: Option<NonZeroUsize>,
}

#[derive(Subcommand)]
enum Command {
    /// Start the HTTP service
    Serve(Box<serve::Server>),
    /// Do the jobs that servers put on NATS
    Worker(Box<serve::Worker>),
    /// Exit with 0 if the service at --listen is alive, and else with 1
    Health(serve::Address),
    /// Answer one request with no server
    Run(run::Arguments),
    /// List the operations, or describe one
    List {
        /// The operation to describe
        #[arg(value_name = "PATH", value_parser = list::Operation, hide_possible_values = true)]
        route: Option<Route>,
    },
    /// Print a ready request
    Example {
        /// The operation, such as price/two-asset
        #[arg(value_name = "PATH", value_parser = list::Operation, hide_possible_values = true)]
        route: Route,
        /// Which of its examples; `sklar list PATH` names them
        name: Option<String>,
    },
    /// Print the OpenAPI document
    Openapi,
    /// Print the licences and notices of the libraries in this program
    Notices,
    /// Print a script that completes sklar's arguments in a shell
    Completions { shell: clap_complete::Shell },
}

impl Command {
    fn execute(self) -> Result<ExitCode, String> {
        let mut text = Vec::new();
        match self {
            Self::Serve(server) => return server.run(),
            Self::Worker(worker) => return worker.run(),
            Self::Health(address) if address.is_healthy().unwrap_or(false) => {}
            Self::Health(_) => {
                eprintln!("sklar: the service does not answer");
                return Ok(ExitCode::FAILURE);
            }
            Self::Run(arguments) => return run::run(&arguments),
            Self::List { route } => text = route.map_or_else(list::all, list::one).into(),
            Self::Example { route, name } => text = list::example(route, name.as_deref())?.into(),
            Self::Openapi => text = openapi::document().into(),
            Self::Notices => text = include_str!("../../THIRD-PARTY-NOTICES.txt").into(),
            Self::Completions { shell } => {
                clap_complete::generate(shell, &mut Cli::command(), "sklar", &mut text)
            }
        }
        print(&text).map(|()| ExitCode::SUCCESS)
    }
}

/// Writes to standard output. A broken pipe, as when `head` has read enough, is not a failure.
fn print(text: &[u8]) -> Result<(), String> {
    let mut output = io::stdout().lock();
    match output.write_all(text).and_then(|()| output.flush()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(format!("cannot write the output: {error}"))
        }
        _ => Ok(()),
    }
}

/// Runs the `sklar` command on the arguments of the process.
pub fn main() -> ExitCode {
    let cli = Cli::parse();
    let pool =
        rayon::ThreadPoolBuilder::new().num_threads(cli.threads.map_or(0, NonZeroUsize::get));
    let meter = Meter::default();
    let pool = pool.start_handler(move |_| meter.attach());
    let outcome = match pool.thread_name(|index| format!("numerics-{index}")).build_global() {
        Ok(()) => cli.command.execute(),
        Err(error) => Err(format!("cannot start the threads: {error}")),
    };
    outcome.unwrap_or_else(|message| {
        eprintln!("sklar: {message}");
        ExitCode::from(FAILURE)
    })
}
