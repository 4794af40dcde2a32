//! The command line.

mod run;
mod serve;

use std::num::NonZeroUsize;
use std::process::ExitCode;

use clap::{Parser, Subcommand};

/// The exit status when the command could not be carried out. A refused request gives 1.
const FAILURE: u8 = 2;

/// Prices trades whose value depends on dependence.
#[derive(Parser)]
#[command(name = "sklar", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Threads for the numerics [default: one for each core]. They never change a result
    #[arg(long, global = true, env = "SKLAR_THREADS", value_name = "COUNT")]
    threads: Option<NonZeroUsize>,
}

#[derive(Subcommand)]
enum Command {
    /// Start the HTTP service
    Serve(serve::Arguments),
    /// Answer one request with no server
    Run(run::Arguments),
}

/// Runs the `sklar` command on the arguments of the process.
pub fn main() -> ExitCode {
    let cli = Cli::parse();
    let pool =
        rayon::ThreadPoolBuilder::new().num_threads(cli.threads.map_or(0, NonZeroUsize::get));
    let outcome = match pool.thread_name(|index| format!("numerics-{index}")).build_global() {
        Ok(()) => match cli.command {
            Command::Serve(arguments) => serve::serve(&arguments),
            Command::Run(arguments) => run::run(&arguments),
        },
        Err(error) => Err(format!("cannot start the threads: {error}")),
    };
    outcome.unwrap_or_else(|message| {
        eprintln!("sklar: {message}");
        ExitCode::from(FAILURE)
    })
}
