//! `sklar run`

use std::io::{self, IsTerminal, Read};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

use bytes::Bytes;
use bytesize::ByteSize;
use clap::{ValueEnum, ValueHint};
use indicatif::{ProgressBar, ProgressStyle};
use serde_json::Value;

use super::list::{Operation, Route};
use super::print;
use crate::api::{Answer, Attachment, Call, Format, Output, Problem, batch};
use crate::base::{Context, Limits, Result};
use crate::server::signals;

/// Work that is quicker than this gets no progress bar.
const PATIENCE: Duration = Duration::from_millis(400);
const REDRAW: Duration = Duration::from_millis(100);
const BAR_STEPS: u64 = 1000;

#[derive(clap::Args)]
pub struct Arguments {
    /// The operation, such as price/two-asset, or batch; `sklar list` shows them all
    #[arg(value_name = "PATH", value_parser = Operation, hide_possible_values = true)]
    route: Route,
    /// The file with the JSON request, or - for standard input
    #[arg(value_name = "FILE", required_unless_present = "csv", value_hint = ValueHint::FilePath)]
    request: Option<PathBuf>,
    /// Fill a list of the request from a CSV file or a workbook, as in quotes=smile.csv; may be repeated
    #[arg(long, visible_alias = "file", value_name = "LIST=FILE", value_parser = list_and_file)]
    csv: Vec<(String, PathBuf)>,
    /// The form of the answer [default: table on a terminal, json in a pipe]
    #[arg(long)]
    format: Option<Form>,
    /// Give this table of the answer, such as summary, in place of the main one; in a pipe, as CSV
    #[arg(long, value_name = "NAME")]
    table: Option<String>,
    /// Start CSV with a byte-order mark, by which Excel knows UTF-8
    #[arg(long)]
    bom: bool,
    /// The most memory that the request may need
    #[arg(long, env = "SKLAR_MAX_MEMORY", value_name = "SIZE", default_value_t = ByteSize(Limits::default().bytes))]
    max_memory: ByteSize,
}

#[derive(Clone, Copy, ValueEnum)]
enum Form {
    Json,
    Table,
    Csv,
    Svg,
    Xlsx,
}

fn list_and_file(text: &str) -> Result<(String, PathBuf), &'static str> {
    let (list, file) = text.split_once('=').ok_or("expected LIST=FILE, as in quotes=smile.csv")?;
    Ok((list.into(), file.into()))
}

impl Arguments {
    fn output(&self, on_terminal: bool) -> Result<Output, String> {
        if let Route::Batch = self.route {
            let is_plain = self.csv.is_empty() && self.table.is_none() && !self.bom;
            return match self.format {
                None | Some(Form::Json) if is_plain => Ok(Output::default()),
                _ => Err("a batch takes no files, and answers in JSON only".into()),
            };
        }
        let usual = match (on_terminal && !self.bom, self.table.is_some() || self.bom) {
            (true, _) => Form::Table,
            (false, true) => Form::Csv,
            (false, false) => Form::Json,
        };
        let width = || console::Term::stdout().size_checked().map(|(_, width)| width.into());
        let format = match self.format.unwrap_or(usual) {
            Form::Json => Format::Json,
            Form::Table => Format::Text(width().unwrap_or(usize::MAX)),
            Form::Csv => Format::Csv,
            Form::Svg => Format::Svg,
            Form::Xlsx if on_terminal => {
                return Err("a workbook is no text: add `> answer.xlsx`".into());
            }
            Form::Xlsx => Format::Xlsx,
        };
        if self.table.is_some() && !format.has_tables() {
            return Err("`--table` is for the formats csv, xlsx and table".into());
        }
        Ok(Output { format, table: self.table.clone(), has_bom: self.bom })
    }
}

pub fn run(arguments: &Arguments) -> Result<ExitCode, String> {
    let Arguments { route, request, csv, max_memory, .. } = arguments;
    signals::exit_on_any_if_first_process();
    let on_terminal = io::stdout().is_terminal();
    let output = arguments.output(on_terminal)?;
    let format = output.format;
    let request = request.as_deref().map_or(Ok(Bytes::from_static(b"{}")), read)?;
    let attach = |(name, file): &(String, PathBuf)| {
        Ok(Attachment { name: name.clone(), content: read(file)? })
    };
    let files = csv.iter().map(attach).collect::<Result<_, String>>()?;

    let context = &Context::new(Limits { bytes: max_memory.as_u64(), ..Limits::default() }, None);
    let work = || match route {
        Route::Operation(endpoint) => endpoint.call(Call { request, files, output }, context),
        Route::Batch => batch::answer_in_turn(&request, context),
    };
    match with_progress(context, work) {
        Ok(Answer { body, warnings }) => {
            print(&if format == Format::Json { json_line(body, on_terminal) } else { body })?;
            for [code, message] in warnings {
                eprintln!("warning ({code}): {}", message.replace(char::is_control, " "));
            }
            Ok(ExitCode::SUCCESS)
        }
        Err(error) => {
            let problem = Problem::from(error);
            eprintln!("sklar: {problem}");
            if format == Format::Json && !on_terminal {
                print(&json_line(
                    serde_json::to_vec(&problem).map_err(|error| error.to_string())?,
                    false,
                ))?;
            }
            Ok(ExitCode::FAILURE)
        }
    }
}

fn read(file: &Path) -> Result<Bytes, String> {
    let mut input = Vec::new();
    let content = if file == Path::new("-") {
        io::stdin().read_to_end(&mut input).map(|_| input)
    } else {
        std::fs::read(file)
    };
    content.map(Bytes::from).map_err(|error| format!("cannot read {}: {error}", file.display()))
}

/// Shows a bar on standard error while long work runs.
fn with_progress<T: Send>(context: &Context, work: impl FnOnce() -> T + Send) -> T {
    let (working, done) = channel::<()>();
    std::thread::scope(|scope| {
        if io::stderr().is_terminal() {
            scope.spawn(move || {
                let style = ProgressStyle::with_template("{wide_bar} {percent:>3}% {elapsed}");
                let bar = ProgressBar::new(BAR_STEPS)
                    .with_style(style.unwrap_or(ProgressStyle::default_bar()));
                let mut wait = PATIENCE;
                while done.recv_timeout(wait) == Err(RecvTimeoutError::Timeout) {
                    bar.set_position((context.progress() * BAR_STEPS as f64) as u64);
                    wait = REDRAW;
                }
                bar.finish_and_clear();
            });
        }
        let _working = working;
        rayon::scope(|_| work())
    })
}

fn json_line(mut body: Vec<u8>, indented: bool) -> Vec<u8> {
    if indented && let Ok(tree) = serde_json::from_slice::<Value>(&body) {
        body = format!("{tree:#}").into();
    }
    body.push(b'\n');
    body
}
