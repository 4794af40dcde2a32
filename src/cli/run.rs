//! `sklar run`

use std::io::{self, IsTerminal, Read, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use serde_json::Value;

use crate::api::{self, ENDPOINTS};

#[derive(clap::Args)]
#[command(after_help = operations())]
pub struct Arguments {
    /// The operation, such as price/two-asset
    path: String,
    /// The file with the JSON request, or - for standard input
    file: PathBuf,
}

fn operations() -> String {
    let lines =
        ENDPOINTS.iter().map(|endpoint| format!("\n  {:<32}{}", endpoint.name, endpoint.summary));
    lines.fold("Operations:".into(), |help, line| help + &line)
}

pub fn run(Arguments { path, file }: &Arguments) -> Result<ExitCode, String> {
    // Before reading, so that a wrong path does not wait for standard input.
    api::find(path).map_err(|problem| problem.detail)?;
    let request = read(file).map_err(|error| format!("cannot read {}: {error}", file.display()))?;
    let on_terminal = io::stdout().is_terminal();
    let (body, status) = match crate::run(path, &request) {
        Ok(answer) => (answer, ExitCode::SUCCESS),
        Err(problem) => {
            eprintln!("sklar: {problem}");
            if on_terminal {
                return Ok(ExitCode::FAILURE);
            }
            (serde_json::to_vec(&problem).map_err(|error| error.to_string())?, ExitCode::FAILURE)
        }
    };
    match print(&body, on_terminal) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(format!("cannot write the answer: {error}"))
        }
        _ => Ok(status),
    }
}

fn read(file: &Path) -> io::Result<Vec<u8>> {
    if file != Path::new("-") {
        return std::fs::read(file);
    }
    let mut request = Vec::new();
    io::stdin().read_to_end(&mut request).map(|_| request)
}

fn print(body: &[u8], indented: bool) -> io::Result<()> {
    let mut output = io::stdout().lock();
    if indented {
        write!(output, "{:#}", serde_json::from_slice::<Value>(body)?)?;
    } else {
        output.write_all(body)?;
    }
    writeln!(output)
}
