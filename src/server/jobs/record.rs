//! What is stored about a job. Later releases must read this, so a change needs a new `format`.

use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::api::batch;
use crate::api::{JobView, Problem, Status};

/// Format 2 adds jobs whose parts are shares. Every other job is still written in format 1, which all releases read.
const PLAIN: u32 = 1;
const WITH_SHARES: u32 = 2;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Record {
    format: u32,
    /// A digest of the job's id and its key, or its key's name, if the service has keys.
    pub owner: Option<String>,
    /// The id of the request that submitted the job, for the workers' logs.
    pub request_id: String,
    /// An operation's name, or `batch`.
    pub path: String,
    /// The media type of the result, and after a `?` any query that picks its table.
    pub accept: String,
    /// What separates the parts of a multipart body.
    pub boundary: Option<String>,
    /// The seconds that the caller allows each part.
    pub deadline: Option<f64>,
    pub cancelled: bool,
    /// In milliseconds since 1970.
    pub finished_at: Option<u64>,
    /// One part, the slices of a batch in order, or some shares and last the part that joins them. The body of each is the object `{id}/{index}/request`.
    pub parts: Vec<Part>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "state", rename_all = "snake_case")]
pub enum Part {
    /// `deliveries` counts the workers that took it and never came back.
    Queued {
        deliveries: u32,
    },
    /// Here `deliveries` includes the current worker, unless that has been told to stop.
    Running {
        deliveries: u32,
        progress: f64,
    },
    /// The object is JSON text.
    Succeeded {
        object: String,
        bytes: u64,
    },
    Failed {
        problem: Value,
    },
}

impl Part {
    /// The problem is cut to about `longest` bytes.
    pub fn failed(mut problem: Problem, longest: usize) -> Self {
        let mut length = 0;
        problem.errors.retain(|fault| {
            length += fault.pointer.len() + fault.detail.len();
            length <= longest / 2
        });
        problem.detail.truncate(problem.detail.floor_char_boundary(longest / 2));
        Self::Failed { problem: serde_json::to_value(problem).unwrap_or_default() }
    }

    /// Returns `None` once the part is finished.
    pub fn deliveries(&self) -> Option<u32> {
        match *self {
            Self::Queued { deliveries } | Self::Running { deliveries, .. } => Some(deliveries),
            _ => None,
        }
    }
}

impl Record {
    pub fn new(path: &str, accept: &str, parts: usize) -> Self {
        Self {
            format: if parts > 1 && path != batch::NAME { WITH_SHARES } else { PLAIN },
            owner: None,
            request_id: String::new(),
            path: path.into(),
            accept: accept.into(),
            boundary: None,
            deadline: None,
            cancelled: false,
            finished_at: None,
            parts: vec![Part::Queued { deliveries: 0 }; parts],
        }
    }

    pub fn owned_by(self, owner: Option<String>) -> Self {
        Self { owner, ..self }
    }

    /// Returns `None` if the record is damaged, or was written by a later release.
    pub fn read(bytes: &[u8]) -> Option<Self> {
        serde_json::from_slice(bytes)
            .ok()
            .filter(|record: &Self| (PLAIN..=WITH_SHARES).contains(&record.format))
    }

    pub fn write(&self) -> Vec<u8> {
        serde_json::to_vec(self).unwrap_or_default()
    }

    pub fn status(&self) -> Status {
        let all = |is: fn(&Part) -> bool| self.parts.iter().all(is);
        if self.cancelled {
            Status::Cancelled
        } else if self.problem().is_some() {
            Status::Failed
        } else if all(|part| matches!(part, Part::Succeeded { .. })) {
            Status::Succeeded
        } else if all(|part| matches!(part, Part::Queued { .. })) {
            Status::Queued
        } else {
            Status::Running
        }
    }

    pub fn is_finished(&self) -> bool {
        !matches!(self.status(), Status::Queued | Status::Running)
    }

    /// The number of parts that the last one joins.
    pub fn shares(&self) -> usize {
        if self.format == WITH_SHARES { self.parts.len().saturating_sub(1) } else { 0 }
    }

    /// Whether a part must wait for shares that are still to be done.
    pub fn must_wait(&self, place: usize) -> bool {
        place == self.shares()
            && !self.is_finished()
            && self.parts[..place].iter().any(|part| part.deliveries().is_some())
    }

    /// A part that is still to be done.
    pub fn open_part(&mut self, place: usize) -> Option<&mut Part> {
        let is_open = !self.is_finished();
        self.parts.get_mut(place).filter(|part| is_open && part.deliveries().is_some())
    }

    pub fn problem(&self) -> Option<&Value> {
        self.parts.iter().find_map(|part| match part {
            Part::Failed { problem } => Some(problem),
            _ => None,
        })
    }

    /// The name and the length of each part's result so far.
    pub fn results(&self) -> Vec<(String, u64)> {
        let result = |part: &Part| match part {
            Part::Succeeded { object, bytes } => Some((object.clone(), *bytes)),
            _ => None,
        };
        self.parts.iter().filter_map(result).collect()
    }

    /// The job as its caller sees it, without its result.
    pub fn view<'a>(&'a self, id: &'a str) -> JobView<'a> {
        let status = self.status();
        JobView {
            id,
            path: format!("/v1/{}", self.path),
            status,
            progress: self.progress(),
            result: None,
            problem: self.problem().filter(|_| status == Status::Failed),
        }
    }

    pub fn progress(&self) -> f64 {
        let progress = |part: &Part| match *part {
            Part::Running { progress, .. } => progress,
            Part::Succeeded { .. } => 1.0,
            _ => 0.0,
        };
        self.parts.iter().map(progress).sum::<f64>() / self.parts.len() as f64
    }

    /// Records the finish time, and returns whether the job has only just finished.
    pub fn note_finish(&mut self) -> bool {
        let is_new = self.is_finished() && self.finished_at.is_none();
        self.finished_at = self.finished_at.or(is_new.then(now));
        is_new
    }

    pub fn has_outlived(&self, time_to_live: Duration) -> bool {
        self.finished_at
            .is_some_and(|end| u128::from(now().saturating_sub(end)) > time_to_live.as_millis())
    }
}

fn now() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_millis() as u64
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Never change this file: it stands for what earlier releases left in NATS.
    const SAMPLES: &str = include_str!("../../../tests/stored/job-records-1.jsonl");

    #[test]
    fn the_stored_samples_of_format_1_open_whole() {
        let expected = [(Status::Running, 0.5), (Status::Failed, 0.0), (Status::Cancelled, 0.0)];
        assert_eq!(SAMPLES.lines().count(), expected.len());
        for (line, expected) in SAMPLES.lines().zip(expected) {
            let record = Record::read(line.as_bytes()).unwrap();
            assert_eq!((record.status(), record.progress()), expected);
            assert_eq!(record.write(), line.as_bytes());
        }
    }

    #[test]
    fn the_stored_sample_of_format_2_opens_whole() {
        let line = include_str!("../../../tests/stored/job-records-2.jsonl").trim_end();
        let record = Record::read(line.as_bytes()).unwrap();
        assert_eq!((record.shares(), record.must_wait(1), record.must_wait(2)), (2, false, true));
        assert_eq!(record.write(), line.as_bytes());
    }

    #[test]
    fn a_later_format_is_not_misread() {
        let later = SAMPLES.lines().next().unwrap().replace("\"format\":1", "\"format\":3");
        assert_eq!(Record::read(later.as_bytes()), None);
    }
}
