//! What a running calculation shares with its caller.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::time::Duration;

use bytesize::ByteSize;
use serde::Serialize;
use utoipa::ToSchema;

use super::field::LOOKS_LIKE_PERCENT;
use super::limits::Cost;
use super::pointer::Pointer;
use super::{Error, Fault, Host, Limits, Meter, Need, Result, Shown};

/// The whole of the work, in the integer steps that threads add up.
const ALL_WORK: f64 = (1u64 << 52) as f64;

/// Something to know before relying on an answer.
#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct Warning {
    /// A stable name for programs to match on.
    #[schema(example = "tolerance_not_met")]
    pub code: &'static str,
    /// What happened and what to do about it, for a person. If there are several pointers, it describes the first.
    pub message: String,
    /// The request fields that the warning concerns, as JSON Pointers. Omitted if it concerns the whole request.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(required = false)]
    pub pointers: Vec<String>,
}

/// Cancellation, limits, progress and warnings. Every long loop polls it.
#[derive(Clone)]
pub struct Context {
    shared: Arc<Shared>,
    warnings: Arc<Mutex<Vec<Warning>>>,
    /// The share of the whole request's work that this handle stands for.
    share: f64,
}

#[derive(Default)]
struct Shared {
    limits: Limits,
    host: Option<Arc<dyn Host>>,
    cancelled: AtomicBool,
    done: AtomicU64,
    /// The bytes that the request keeps to its end.
    held: AtomicU64,
    /// The most bytes that have been granted.
    granted: AtomicU64,
    /// The limit that stopped the work, if one did.
    excess: OnceLock<Fault>,
    /// The field to lower if the work is too long or too large.
    costliest: OnceLock<Pointer>,
    /// The pointer of each list that came from a file, and the row of each of its items.
    file_rows: OnceLock<Vec<(String, Vec<u32>)>>,
    /// The faults of the rows that were left out of a file of trades, each with its row.
    unread_rows: OnceLock<Vec<(u32, Fault)>>,
}

impl Default for Context {
    fn default() -> Self {
        Self::new(Limits::default(), None)
    }
}

impl Context {
    pub fn new(limits: Limits, host: Option<Arc<dyn Host>>) -> Self {
        let shared = Shared { limits, host, ..Shared::default() };
        Self { shared: Arc::new(shared), warnings: Arc::default(), share: 1.0 }
    }

    pub fn limits(&self) -> &Limits {
        &self.shared.limits
    }

    pub fn set_file_rows(&self, lists: Vec<(String, Vec<u32>)>) {
        self.shared.file_rows.get_or_init(|| lists);
    }

    pub(super) fn file_rows(&self, list: impl ToString) -> Option<&[u32]> {
        let lists = self.shared.file_rows.get()?;
        let list = list.to_string();
        lists.iter().find(|(own, _)| *own == list).map(|(_, rows)| &rows[..])
    }

    pub fn set_unread_rows(&self, faults: Vec<(u32, Fault)>) {
        self.shared.unread_rows.get_or_init(|| faults);
    }

    pub fn unread_rows(&self) -> &[(u32, Fault)] {
        self.shared.unread_rows.get().map_or(&[], Vec::as_slice)
    }

    pub fn cancel(&self) {
        self.shared.cancelled.store(true, Relaxed);
    }

    /// Fails once the work should stop. It also checks the memory in use, since every estimate misses something.
    #[inline]
    pub fn poll(&self) -> Result<()> {
        let used = Meter::read();
        if used > self.shared.granted.load(Relaxed) {
            self.grow_past(used);
        }
        if self.shared.cancelled.load(Relaxed) { Err(self.reason_to_stop()) } else { Ok(()) }
    }

    /// Asks for a little more than is in use, so that growing work asks seldom.
    #[cold]
    fn grow_past(&self, used: u64) {
        let limit = self.limits().bytes;
        if used > limit {
            let limit = ByteSize(limit);
            let detail = format!("needs more memory than the limit of {limit} (`--max-memory`)");
            self.stop_as_too_large(Fault::new(self.costliest(), detail));
        } else {
            self.ask(Need::Bytes(limit.min(used + used / 8)));
        }
    }

    /// Stops all the work, so that code which goes on after an error cannot hide that a limit was passed.
    pub(super) fn stop_as_too_large(&self, fault: Fault) {
        self.shared.excess.get_or_init(|| fault);
        self.cancel();
    }

    pub fn was_too_large(&self) -> bool {
        self.shared.excess.get().is_some()
    }

    #[cold]
    fn reason_to_stop(&self) -> Error {
        self.shared.excess.get().cloned().map_or(Error::Cancelled, Error::TooLarge)
    }

    /// The field to lower if the work is too long or too large. It is the whole request until the cost is known.
    pub fn costliest(&self) -> Pointer {
        self.shared.costliest.get().copied().unwrap_or_default()
    }

    /// The items, which end early if the work is stopped. The caller must poll afterwards.
    pub fn while_wanted<I: IntoIterator>(&self, items: I) -> impl Iterator<Item = I::Item> {
        items.into_iter().take_while(|_| self.poll().is_ok())
    }

    /// Asks for the time to do some work.
    pub fn claim_time(&self, Cost { seconds, pointer }: Cost) -> Result<()> {
        self.shared.costliest.get_or_init(|| pointer);
        self.require_time(seconds / self.limits().threads as f64, 1.0)?;
        self.ask(Need::Seconds(seconds));
        self.poll()
    }

    /// Refuses work whose pace so far shows that it will take this long, if that is far too long. The
    /// machine may be busier now than it will be, so a near miss is left to the deadline.
    pub fn check_projected_time(&self, duration: Duration) -> Result<()> {
        self.require_time(duration.as_secs_f64(), 1.5)
    }

    fn require_time(&self, needed: f64, margin: f64) -> Result<()> {
        match self.limits().time.map(|time| time.as_secs_f64()) {
            Some(allowed) if needed > margin * allowed => {
                let needed = Shown::to_digits(needed, 2);
                let detail = format!(
                    "asks for at least {needed} s of work, and the deadline allows {allowed} s (`--deadline`, or `--job-deadline` with `Prefer: respond-async`)"
                );
                Err(Error::TooLarge(Fault::new(self.costliest(), detail)))
            }
            _ => Ok(()),
        }
    }

    /// Asks for memory for one stage of the work, in addition to the memory that is already held.
    pub fn claim_memory(&self, bytes: f64, pointer: impl Into<String>) -> Result<()> {
        let needed = self.shared.held.load(Relaxed).saturating_add(bytes as u64);
        if needed > self.limits().bytes {
            let [needed, limit] = [needed, self.limits().bytes].map(ByteSize);
            let detail = format!(
                "would need about {needed} of memory, and the limit is {limit} (`--max-memory`)"
            );
            return Err(Error::TooLarge(Fault::new(pointer, detail)));
        }
        self.ask(Need::Bytes(needed));
        self.poll()
    }

    /// Asks for memory for the rest of the request.
    pub fn hold_memory(&self, bytes: f64, pointer: impl Into<String>) -> Result<()> {
        self.claim_memory(bytes, pointer)?;
        self.shared.held.fetch_add(bytes as u64, Relaxed);
        Ok(())
    }

    /// Stops the work if the host cannot meet its need.
    /// What an earlier request made from the same `content`, or else what `make` gives, with its size in bytes. Its
    /// warnings are dropped, since a later request would not see them.
    pub fn cached<T: Send + Sync + 'static>(
        &self,
        content: impl FnOnce() -> Vec<u8>,
        make: impl FnOnce(&Self) -> Result<(T, usize)>,
    ) -> Result<Arc<T>> {
        // Work that was stopped may have ended early.
        let make = || make(&self.isolated()).and_then(|made| self.poll().map(|()| made));
        match self.shared.host.as_ref().and_then(|host| host.cache()) {
            Some(cache) => cache.get_or_make(content(), make),
            None => make().map(|(made, _)| Arc::new(made)),
        }
    }

    fn ask(&self, need: Need) {
        if self.shared.host.as_ref().is_some_and(|host| !host.grants(need)) {
            self.cancel();
        } else if let Need::Bytes(bytes) = need {
            self.shared.granted.fetch_max(bytes, Relaxed);
        }
    }

    /// A handle for `part` of this one's work, out of `whole`.
    pub fn part(&self, part: usize, whole: usize) -> Self {
        Self { share: self.share * part as f64 / whole.max(1) as f64, ..self.clone() }
    }

    /// A handle for work that does not count as progress.
    pub fn without_progress(&self) -> Self {
        self.part(0, 1)
    }

    /// A handle that stops with this one, but keeps its warnings to itself.
    pub fn isolated(&self) -> Self {
        self.without_progress().with_own_warnings()
    }

    pub fn with_own_warnings(&self) -> Self {
        Self { warnings: Arc::default(), ..self.clone() }
    }

    /// Records `part` of this handle's work, out of `whole`, as done, and polls.
    pub fn advance(&self, part: usize, whole: usize) -> Result<()> {
        let steps = ALL_WORK * self.share * part as f64 / whole.max(1) as f64;
        self.shared.done.fetch_add(steps as u64, Relaxed);
        self.poll()
    }

    /// The share of the whole request that is done, from 0 to 1.
    pub fn progress(&self) -> f64 {
        (self.shared.done.load(Relaxed) as f64 / ALL_WORK).min(1.0)
    }

    /// Call this and [`Self::warn_at`] outside parallel code, so that the order is fixed.
    pub fn warn(&self, code: &'static str, message: impl Into<String>) {
        self.add(Warning { code, message: message.into(), pointers: vec![] });
    }

    pub fn add(&self, warning: Warning) {
        self.with_warnings(|warnings| warnings.push(warning));
    }

    /// Adds a warning, or only its pointers if an earlier one about fields has the same code.
    pub fn merge(&self, warning: Warning) {
        self.with_warnings(|warnings| {
            let is_alike =
                |own: &&mut Warning| own.code == warning.code && !own.pointers.is_empty();
            match warnings.iter_mut().find(is_alike).filter(|_| !warning.pointers.is_empty()) {
                Some(earlier) => earlier.pointers.extend(warning.pointers),
                None => warnings.push(warning),
            }
        });
    }

    /// Warns about one field. Later fields with the same code are added to the first one's warning.
    pub fn warn_at(
        &self,
        pointer: impl Into<String>,
        code: &'static str,
        message: impl FnOnce() -> String,
    ) {
        let pointer = pointer.into();
        self.with_warnings(|warnings| {
            match warnings
                .iter_mut()
                .find(|warning| warning.code == code && !warning.pointers.is_empty())
            {
                Some(warning) if warning.pointers.last() == Some(&pointer) => {}
                Some(warning) => warning.pointers.push(pointer),
                None => {
                    let message = format!("{pointer}: {}", message());
                    warnings.push(Warning { code, message, pointers: vec![pointer] });
                }
            }
        });
    }

    /// Adds any warning about a number in percent to a refusal's first fault, since refusals carry no warnings.
    pub fn with_hint(&self, mut error: Error) -> Error {
        if let Error::Invalid(faults) = &mut error
            && let Some(first) = faults.first_mut()
            && let Some(hint) =
                self.take_warnings().iter().find(|warning| warning.code == LOOKS_LIKE_PERCENT)
        {
            let message = hint.message.trim_end_matches('.');
            first.detail +=
                &match message.strip_prefix(&first.pointer).filter(|rest| rest.starts_with(':')) {
                    Some(advice) => advice.to_owned(),
                    None => format!(" (see {message})"),
                };
        }
        error
    }

    pub fn take_warnings(&self) -> Vec<Warning> {
        self.with_warnings(std::mem::take)
    }

    fn with_warnings<T>(&self, change: impl FnOnce(&mut Vec<Warning>) -> T) -> T {
        change(&mut self.warnings.lock().unwrap_or_else(PoisonError::into_inner))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn parts_report_progress_in_proportion_and_stop_together() {
        let whole = Context::default();
        let half = whole.part(1, 2);
        half.advance(1, 4).unwrap();
        whole.without_progress().advance(1, 1).unwrap();
        assert_eq!(whole.progress(), 0.125);
        whole.cancel();
        assert!(matches!(half.poll(), Err(Error::Cancelled)));
    }

    #[test]
    fn work_that_has_used_more_than_the_limit_stays_stopped() {
        let context = Context::new(Limits { bytes: 10 << 20, ..Limits::default() }, None);
        Meter::default().attach();
        Meter::count(9 << 20);
        context.poll().unwrap();
        for bytes in [2 << 20, -(11 << 20)] {
            Meter::count(bytes);
            assert!(matches!(context.poll(), Err(Error::TooLarge(_))));
        }
    }
}
