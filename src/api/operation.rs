//! What an operation is, and how one is run from bytes to bytes.

use std::sync::OnceLock;

use bytes::Bytes;
use serde::Serialize;
use serde::de::DeserializeOwned;
use utoipa::ToSchema;

use super::format::{Answer, Format, Output};
use super::import::Attachment;
use super::request::Grammar;
use super::schema::Schemas;
use super::views::View;
use super::{import, request, response};
use crate::base::{Checked, Context, Cost, Field, Limits, Result};

/// The memory that a request and its answer take per byte of request text, and the memory that a table or a plot takes
/// per byte of request and answer.
const BYTES_A_BYTE: f64 = 10.0;
const VIEW_BYTES_A_BYTE: f64 = 16.0;

/// The largest request, in bytes, that may be answered inline. It has room for about a dozen trades.
const SHORT_TEXT: usize = 1024;

/// A request type, and what is done with it.
pub trait Operation: DeserializeOwned + ToSchema + Send {
    /// The route below `/v1/`.
    const NAME: &str;
    const SUMMARY: &str;
    const DESCRIPTION: &str;
    /// A request that works, from `examples/`.
    const EXAMPLE: &str;
    /// Its table and its plot.
    const VIEW: View;
    /// Tests whether a short request is sure to take only microseconds on one thread. `None` means that none is.
    const IS_INSTANT: Option<fn(&Self) -> bool> = None;

    /// The request once it has been checked.
    type Work;
    type Response: Serialize + ToSchema;

    /// Records every fault that can be found without doing the work.
    fn check(self, root: &Field) -> Checked<Self::Work>;

    /// Parses and checks a request.
    fn read(text: &str, grammar: &Grammar, context: &Context) -> Result<Self::Work> {
        request::read(text, &Self::check, grammar, context)
    }

    fn cost(work: &Self::Work) -> Cost;

    fn run(work: Self::Work, context: &Context) -> Result<Self::Response>;

    /// If several workers can share one request, what gives the body of each stage of that.
    const SHARED: Option<Shared<Self::Work>> = None;
}

type Shared<Work> = fn(Work, &Stage, &Context) -> Result<Vec<u8>>;

/// A stage of a request that workers share.
#[derive(Clone)]
pub enum Stage {
    /// Gives the number of shares that are worth making.
    Count,
    /// Gives the share with this index, of so many.
    Share([usize; 2]),
    /// Gives the answer, from whichever shares there are.
    Join(Vec<Bytes>),
}

impl Stage {
    /// The body of this stage, from how an operation counts its shares, works one out, and joins them.
    pub fn body<Work, Share: Serialize + DeserializeOwned, Response: Serialize>(
        &self,
        work: Work,
        count: fn(&Work) -> usize,
        share: fn(&Work, [usize; 2], &Context) -> Result<Share>,
        answer: fn(Work, Vec<Share>, &Context) -> Result<Response>,
        context: &Context,
    ) -> Result<Vec<u8>> {
        match self {
            Self::Count => response::write(&count(&work), context),
            &Self::Share(which) => {
                Ok(serde_json::to_vec(&share(&work, which, context)?).unwrap_or_default())
            }
            // A share that cannot be read is worked out again.
            Self::Join(shares) => {
                let shares = shares.iter().filter_map(|share| serde_json::from_slice(share).ok());
                response::write(&answer(work, shares.collect(), context)?, context)
            }
        }
    }
}

/// A request with the files for its lists, and the form that its answer should take.
pub struct Call {
    pub request: Bytes,
    pub files: Vec<Attachment>,
    pub output: Output,
}

type Answerer = fn(&str, &Grammar, Option<&Stage>, &Context) -> Result<Vec<u8>>;
type AtOnce = fn(&[u8], &Grammar, &Context) -> Option<Vec<u8>>;

/// An [`Operation`] with its types erased.
pub struct Endpoint {
    pub name: &'static str,
    pub summary: &'static str,
    pub description: &'static str,
    pub(super) example: &'static str,
    /// Adds the operation's schemas, and returns the names of the request and response schemas.
    pub(super) add_schemas: fn(&mut Schemas) -> [String; 2],
    answer: Answerer,
    pub(crate) can_be_shared: bool,
    at_once: Option<AtOnce>,
    view: View,
    grammar: OnceLock<Grammar>,
}

impl Endpoint {
    pub fn of<O: Operation>() -> Self {
        Self {
            name: O::NAME,
            summary: O::SUMMARY,
            description: O::DESCRIPTION,
            example: O::EXAMPLE,
            add_schemas: |schemas| [schemas.add::<O>(), schemas.add::<O::Response>()],
            answer: |body, grammar, stage, context| {
                let work = O::read(body, grammar, context)?;
                if !matches!(stage, Some(Stage::Count)) {
                    context.claim_time(O::cost(&work))?;
                }
                match O::SHARED.zip(stage) {
                    Some((shared, stage)) => shared(work, stage, context),
                    None => response::write(&O::run(work, context)?, context),
                }
            },
            can_be_shared: O::SHARED.is_some(),
            at_once: O::IS_INSTANT.and(Some(|body, grammar, context| {
                let work =
                    request::read_instant(body, O::IS_INSTANT?, &O::check, grammar, context)?;
                response::write(&O::run(work, context).ok()?, context).ok()
            })),
            view: O::VIEW,
            grammar: OnceLock::new(),
        }
    }

    pub fn route(&self) -> String {
        format!("/v1/{}", self.name)
    }

    /// Answers inline if that is cheaper than a handoff to another thread. Refusals are left to [`Self::call`].
    pub fn at_once(&self, body: &[u8], limits: Limits) -> Option<Vec<u8>> {
        self.at_once.filter(|_| body.len() <= SHORT_TEXT)?(
            body,
            self.grammar(),
            &Context::new(limits, None),
        )
    }

    fn grammar(&self) -> &Grammar {
        self.grammar.get_or_init(|| {
            let mut schemas = Schemas::default();
            let [request, _] = (self.add_schemas)(&mut schemas);
            Grammar::new(&schemas.finish(), &request)
        })
    }

    /// The names of the lists that a file can fill.
    pub fn lists(&self) -> Vec<String> {
        import::list_names(&self.grammar().form)
    }

    /// Does the whole work of a request on the calling thread and the current rayon pool.
    pub fn answer(&self, request: &[u8], context: &Context) -> Result<Vec<u8>> {
        Ok(self.answer_as(request, &[], &Output::default(), None, context)?.body)
    }

    /// Like [`Self::answer`], but with files and in any format.
    pub fn call(&self, call: Call, context: &Context) -> Result<Answer> {
        self.call_at(call, None, context)
    }

    /// Like [`Self::call`], but perhaps only one stage of it.
    pub(crate) fn call_at(
        &self,
        call: Call,
        stage: Option<&Stage>,
        context: &Context,
    ) -> Result<Answer> {
        self.answer_as(&call.request, &call.files, &call.output, stage, context)
    }

    fn answer_as(
        &self,
        request: &[u8],
        files: &[Attachment],
        output: &Output,
        stage: Option<&Stage>,
        context: &Context,
    ) -> Result<Answer> {
        let outcome = self.work(request, files, output, stage, context);
        // Work that was stopped may end in any way, so the reason for stopping comes first.
        context.poll().and(outcome)
    }

    fn work(
        &self,
        request: &[u8],
        files: &[Attachment],
        output: &Output,
        stage: Option<&Stage>,
        context: &Context,
    ) -> Result<Answer> {
        let request = request::decode(request)?;
        let grammar = self.grammar();
        let filled = import::fill(&request, files, &grammar.form, context)?;
        let request = filled.as_ref().map_or(&*request, |filled| &filled.text);
        context.hold_memory(BYTES_A_BYTE * request.len() as f64, "")?;
        let body = (self.answer)(request, grammar, stage, context).map_err(|error| {
            let error = context.with_hint(error);
            if let Some(filled) = &filled { filled.locate(error) } else { error }
        })?;
        if output.format == Format::Json || matches!(stage, Some(Stage::Count | Stage::Share(_))) {
            return Ok(Answer { body, warnings: Vec::new() });
        }
        context.claim_memory(VIEW_BYTES_A_BYTE * (request.len() + body.len()) as f64, "")?;
        output.render(self.view, request, body, context)
    }
}
