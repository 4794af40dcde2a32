//! Starting servers, workers and NATS on free loopback ports, and calling them.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Write};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use serde_json::{Value, json};
use tempfile::TempDir;
use ureq::http::{Request, Response};

/// Far longer than anything should take, so that a failure ends rather than hangs.
pub const PATIENCE: Duration = Duration::from_secs(120);

pub const ASYNC: (&str, &str) = ("prefer", "respond-async");

#[track_caller]
pub fn until<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let end = Instant::now() + PATIENCE;
    loop {
        if let Some(found) = probe() {
            return found;
        }
        assert!(Instant::now() < end, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}

/// A child that is killed when it is dropped.
pub struct Process(pub Child);

impl Process {
    pub fn signal(&self, name: &str) {
        let id = self.0.id().to_string();
        assert!(Command::new("kill").args(["-s", name, &id]).status().unwrap().success());
    }

    pub fn exit(&mut self) -> ExitStatus {
        until("the process ends", || self.0.try_wait().unwrap())
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = (self.0.kill(), self.0.wait());
    }
}

pub struct Sklar {
    pub process: Process,
    pub address: String,
    agent: ureq::Agent,
    folder: TempDir,
}

pub fn command(arguments: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_sklar"));
    command.env_clear().args(arguments);
    command
}

/// sklar, in a shell that first runs `setup`.
pub fn in_shell(setup: &str) -> Command {
    let mut command = Command::new("/bin/sh");
    let script = format!(r#"{setup} && exec "$0" "$@""#);
    command.env_clear().args(["-c", &script, env!("CARGO_BIN_EXE_sklar")]);
    command
}

/// What `sklar run` prints for a request.
pub fn run(arguments: &[&str], request: &Value) -> Value {
    let mut command = command(&[&["run"], arguments, &["-"]].concat());
    let mut child =
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
    child.stdin.take().unwrap().write_all(request.to_string().as_bytes()).unwrap();
    serde_json::from_slice(&child.wait_with_output().unwrap().stdout).unwrap()
}

impl Sklar {
    /// A process that has found these NATS servers.
    pub fn on_nats(urls: &str, arguments: &[&str]) -> Self {
        let sklar =
            Self::start(command(arguments).env("SKLAR_NATS", urls).env("SKLAR_NATS_LEASE", "2"));
        sklar.until_metric("sklar_job_store_up", 1.0);
        sklar
    }

    pub fn serve(flags: &[&str]) -> Self {
        Self::start(command(&["serve"]).args(flags))
    }

    pub fn start(command: &mut Command) -> Self {
        let folder = TempDir::new().unwrap();
        let log = File::create(folder.path().join("log")).unwrap();
        command.env("SKLAR_LISTEN", "127.0.0.1:0").stdout(Stdio::piped()).stderr(log);
        let mut process = Process(command.spawn().unwrap());
        let greeting = BufReader::new(process.0.stdout.take().unwrap()).lines().next();
        let greeting = greeting
            .unwrap_or_else(|| panic!("{:?}", fs::read_to_string(folder.path().join("log"))));
        let address = greeting.unwrap().split_once("//").unwrap().1.to_owned();
        let config = ureq::Agent::config_builder().proxy(None).http_status_as_error(false);
        Self {
            process,
            address,
            folder,
            agent: config.timeout_global(Some(2 * PATIENCE)).build().into(),
        }
    }

    pub fn log(&self) -> String {
        fs::read_to_string(self.folder.path().join("log")).unwrap()
    }

    pub fn call(
        &self,
        method: &str,
        path: &str,
        headers: &[(&str, &str)],
        body: &str,
    ) -> Response<String> {
        self.send(method, path, headers, body.as_bytes())
            .map(|body| String::from_utf8(body).unwrap())
    }

    /// Only a POST sends the body.
    pub fn send(
        &self,
        method: &str,
        path: &str,
        headers: &[(&str, &str)],
        body: &[u8],
    ) -> Response<Vec<u8>> {
        let request =
            Request::builder().method(method).uri(format!("http://{}{path}", self.address));
        let request =
            headers.iter().fold(request, |request, &(name, value)| request.header(name, value));
        let response = match method {
            "POST" => self.agent.run(request.body(body).unwrap()),
            _ => self.agent.run(request.body(()).unwrap()),
        };
        response.unwrap().map(|mut body| body.with_config().limit(u64::MAX).read_to_vec().unwrap())
    }

    pub fn get(&self, path: &str) -> Response<String> {
        self.call("GET", path, &[], "")
    }

    pub fn post(&self, route: &str, headers: &[(&str, &str)], body: &Value) -> Response<String> {
        self.call("POST", &format!("/v1/{route}"), headers, &body.to_string())
    }

    /// The sum of the series that start so.
    pub fn metric(&self, start: &str) -> f64 {
        let text = self.get("/metrics").into_body();
        let lines = text.lines().filter(|line| line.starts_with(start));
        lines.map(|line| line.rsplit(' ').next().unwrap().parse::<f64>().unwrap()).sum()
    }

    pub fn until_metric(&self, start: &str, level: f64) {
        until(&format!("{start} is {level}"), || (self.metric(start) == level).then_some(()));
    }

    /// The job's location.
    #[track_caller]
    pub fn submit(&self, route: &str, body: &Value) -> String {
        location(&self.post(route, &[ASYNC], body))
    }

    pub fn job_when(&self, location: &str, is_awaited: impl Fn(&Value) -> bool) -> Value {
        until("the job gets there", || {
            let response = self.get(location);
            assert!([200, 503].contains(&response.status().as_u16()), "{}", response.body());
            Some(json_of(&response)).filter(|job| response.status() == 200 && is_awaited(job))
        })
    }

    pub fn finished(&self, location: &str) -> Value {
        self.job_when(location, |job| job["status"] != "queued" && job["status"] != "running")
    }
}

pub struct Nats {
    pub process: Option<Process>,
    pub port: u16,
    pub folder: TempDir,
    flags: Vec<String>,
}

impl Nats {
    pub fn start(flags: &[&str]) -> Self {
        let flags = flags.iter().map(|&flag| flag.into()).collect();
        let mut nats = Self { process: None, port: 0, folder: TempDir::new().unwrap(), flags };
        nats.restart();
        nats
    }

    /// On the same port and files.
    pub fn restart(&mut self) {
        self.process = None;
        let (log, port) =
            (self.folder.path().join("log"), if self.port == 0 { -1 } else { self.port.into() });
        let mut command = Command::new("nats-server");
        command
            .args(["-js", "-a", "127.0.0.1", "-p", &port.to_string(), "-sd"])
            .arg(self.folder.path());
        command.args(&self.flags).stderr(File::create(&log).unwrap());
        self.process = Some(Process(command.spawn().expect("nats-server is on the path")));
        self.port = until("NATS is ready", || {
            let log =
                fs::read_to_string(&log).ok().filter(|log| log.contains("Server is ready"))?;
            log.split_once("client connections on 127.0.0.1:")?.1.lines().next()?.parse().ok()
        });
    }

    pub fn url(&self) -> String {
        format!("nats://127.0.0.1:{}", self.port)
    }

    /// The server's answer to a request to its API, or null if there is none.
    #[tokio::main(flavor = "current_thread")]
    pub async fn ask(&self, subject: &str, text: &str) -> Value {
        let client = async_nats::connect(self.url()).await.unwrap();
        let answer = client.request(subject.to_owned(), text.to_owned().into()).await;
        answer.map_or(Value::Null, |answer| serde_json::from_slice(&answer.payload).unwrap())
    }

    pub fn join(&self, arguments: &[&str]) -> Sklar {
        Sklar::on_nats(&self.url(), arguments)
    }

    /// A replica that leaves its jobs to workers.
    pub fn front(&self) -> Sklar {
        self.join(&["serve", "--job-slots", "0"])
    }

    pub fn worker(&self) -> Sklar {
        self.join(&["worker", "--threads", "1"])
    }
}

/// By Linux's count: `VmRSS` is now, and `VmHWM` the peak.
pub fn megabytes(server: &Sklar, field: &str) -> f64 {
    let status =
        std::fs::read_to_string(format!("/proc/{}/status", server.process.0.id())).unwrap();
    let line = status.lines().find_map(|line| line.strip_prefix(field)).unwrap();
    line.trim_matches(|c: char| !c.is_ascii_digit()).parse::<f64>().unwrap() / 1000.0
}

/// The address of the job that a 202 announces.
#[track_caller]
pub fn location(response: &Response<String>) -> String {
    assert_eq!(response.status(), 202, "{}", response.body());
    response.headers()["location"].to_str().unwrap().into()
}

pub fn json_of(response: &Response<String>) -> Value {
    serde_json::from_str(response.body()).unwrap()
}

pub fn small_price() -> Value {
    json!({
        "rate": 0.05,
        "asset": {"spot": 100, "model": {"type": "black_scholes", "volatility": 0.2}},
        "trades": [{"id": "secret-deal", "type": "european", "option": "call", "strike": 100, "expiry": 1}],
    })
}

/// Work in proportion to its paths, in little memory.
pub fn cva(paths: f64, seed: usize) -> Value {
    json!({
        "rate": 0.03,
        "assets": [{"spot": 100, "model": {"type": "black_scholes", "volatility": 0.3}}],
        "trades": [{"type": "european", "option": "call", "strike": 100, "expiry": 2}],
        "counterparty": {"recovery": 0.4, "hazard": 0.02},
        "simulation": {"paths": paths, "dates": 50, "seed": seed},
        "pfe_levels": [],
    })
}

pub fn batch(route: &str, bodies: impl IntoIterator<Item = Value>) -> Value {
    json!({"requests": Value::from_iter(bodies.into_iter().map(|body| json!({"path": route, "body": body})))})
}
