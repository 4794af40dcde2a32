//! Many requests in one. Each item's body and answer are byte for byte what they would be on their own.

use std::borrow::Cow;

use bytes::Bytes;
use serde::de::IgnoredAny;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use utoipa::ToSchema;

use super::format::Answer;
use super::{Endpoint, Problem, request};
use crate::base::{Context, Error, Fault, Meter, Result};

/// The route below `/v1/`.
pub const NAME: &str = "batch";
pub const SUMMARY: &str = "Answer many requests in one";
pub const DESCRIPTION: &str = "Each item gets the status and the body that it would get alone.";
pub const EXAMPLE_NAME: &str = "three-requests";

/// The JSON before and after the responses of an answer.
pub const OPENING: &[u8] = br#"{"responses":["#;
pub const CLOSING: &[u8] = b"]}";

/// Requests to any operations. If one item is refused, the others are still answered.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields, expecting = "an object with `requests`")]
#[schema(as = BatchRequest)]
pub struct Request {
    /// The requests to answer.
    #[schema(value_type = Vec<Entry>)]
    requests: Vec<IgnoredAny>,
}

/// One request of a batch.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields, expecting = "an object with `path` and `body`")]
#[schema(as = BatchItem)]
struct Entry<'a> {
    /// A label, echoed in the response.
    #[serde(rename = "id")]
    #[schema(value_type = Option<String>)]
    _id: Option<IgnoredAny>,
    /// An operation's route, with or without `/v1/`.
    #[schema(example = "/v1/price/vanilla")]
    path: String,
    /// The request body for that operation.
    #[serde(borrow)]
    #[schema(value_type = Object)]
    body: &'a RawValue,
}

/// The responses of a batch.
#[derive(Serialize, ToSchema)]
#[schema(as = BatchResponse)]
pub struct Response<'a> {
    /// One response for each request, in the same order.
    responses: Vec<Reply<'a>>,
}

/// The response that one item would have received on its own.
#[derive(Serialize, ToSchema)]
#[schema(as = BatchReply)]
struct Reply<'a> {
    /// The item's `id`, if it had one.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>)]
    id: Option<&'a RawValue>,
    /// The HTTP status.
    status: u16,
    /// The answer, or the problem.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Object)]
    body: Option<&'a RawValue>,
}

pub struct Item {
    /// The item's text, as the caller wrote it.
    text: Bytes,
    id: Option<Box<RawValue>>,
    pub call: Result<(&'static Endpoint, Bytes), Problem>,
}

impl Item {
    fn read(text: &str, whole: &Bytes) -> Self {
        #[derive(Deserialize)]
        struct Labelled {
            id: Option<Box<RawValue>>,
        }
        let entry = serde_json::from_str::<Entry>(text)
            .map_err(|error| Error::invalid("", format!("is no item of a batch: {error}")).into());
        Self {
            text: whole.slice_ref(text.as_bytes()),
            id: serde_json::from_str(text).ok().and_then(|item: Labelled| item.id),
            call: entry.and_then(|Entry { path, body, .. }| {
                Ok((super::find(&path)?, whole.slice_ref(body.get().as_bytes())))
            }),
        }
    }

    pub fn response(&self, answer: &Result<Vec<u8>, Problem>) -> Vec<u8> {
        let (status, body) = match answer {
            Ok(body) => (200, Cow::from(body)),
            Err(problem) => {
                (problem.status, serde_json::to_vec(problem).unwrap_or_default().into())
            }
        };
        // The body is JSON text already, and need not be parsed again.
        let reply = Reply { id: self.id.as_deref(), status, body: None };
        let reply = serde_json::to_vec(&reply).unwrap_or_default();
        [&reply[..reply.len() - 1], br#","body":"#, &body, b"}"].concat()
    }
}

/// The examples of a few operations, as one batch.
pub fn example() -> String {
    let item = |path| {
        let body = super::find(path).ok()?.example.trim_end().replace('\n', "\n      ");
        Some(format!(
            "    {{\n      \"id\": \"{path}\",\n      \"path\": \"/v1/{path}\",\n      \"body\": {body}\n    }}"
        ))
    };
    let items: Vec<String> =
        ["calibrate/credit", "price/basket", "cva"].into_iter().filter_map(item).collect();
    format!("{{\n  \"requests\": [\n{}\n  ]\n}}\n", items.join(",\n"))
}

pub fn split(body: &Bytes, most: usize) -> Result<Vec<Item>> {
    #[derive(Deserialize)]
    struct Texts<'a> {
        #[serde(borrow)]
        requests: Vec<&'a RawValue>,
    }
    let body = match request::decode(body)? {
        Cow::Borrowed(text) => body.slice_ref(text.as_bytes()),
        Cow::Owned(text) => text.into(),
    };
    let text = str::from_utf8(&body).unwrap_or_default();
    // Count the items first, which takes no memory.
    let count =
        request::parse::<Request>(text).map_err(|fault| match request::parse::<IgnoredAny>(text) {
            Ok(_) => Error::Invalid(vec![fault]),
            Err(fault) => Error::Unreadable(fault),
        });
    let count = count?.requests.len();
    if count > most {
        let detail = format!("has {count} items, and the limit is {most} (`--max-batch`)");
        return Err(Error::TooLarge(Fault::new("/requests", detail)));
    }
    let texts: Texts =
        serde_json::from_str(text).map_err(|_| Error::invalid("", "must be an object"))?;
    Ok(texts.requests.into_iter().map(|item| Item::read(item.get(), &body)).collect())
}

/// The items as smaller batches of about equal length: at least one, and at most `most`.
pub fn parts(items: &[Item], most: usize) -> Vec<Bytes> {
    let count = items.len().clamp(1, most);
    let part = |place: usize| {
        let items = &items[place * items.len() / count..(place + 1) * items.len() / count];
        let texts: Vec<&[u8]> = items.iter().map(|item| &item.text[..]).collect();
        [br#"{"requests":["#, &texts.join(&b',')[..], CLOSING].concat().into()
    };
    (0..count).map(part).collect()
}

pub fn answer(responses: &[Vec<u8>]) -> Vec<u8> {
    let mut answer = OPENING.to_vec();
    for (place, response) in responses.iter().enumerate() {
        answer.extend((place > 0).then_some(b','));
        answer.extend(response);
    }
    answer.extend(CLOSING);
    answer
}

/// Answers the items one after another on the current rayon pool, each with the whole of the context's limits.
pub fn answer_in_turn(body: &Bytes, context: &Context) -> Result<Answer> {
    let items = split(body, usize::MAX)?;
    let mut responses = Vec::new();
    let mut refused = 0;
    for item in &items {
        let own = Context::new(*context.limits(), None);
        let answer =
            item.call.clone().and_then(|(endpoint, body)| Ok(endpoint.answer(&body, &own)?));
        refused += usize::from(answer.is_err());
        responses.push(item.response(&answer));
        // The responses so far are no part of the next item's memory.
        Meter::restart();
        context.advance(1, items.len())?;
    }
    let message = format!("{refused} of {} items were refused: see each `status`.", items.len());
    let warnings = (refused > 0).then(|| ["items_refused".into(), message]);
    Ok(Answer { body: answer(&responses), warnings: warnings.into_iter().collect() })
}

/// The answer in which every item has this problem.
pub fn refused(body: &Bytes, problem: &Problem) -> Result<Vec<u8>, Problem> {
    let items = split(body, usize::MAX)?;
    let refusal = Err(problem.clone());
    Ok(answer(&items.iter().map(|item| item.response(&refusal)).collect::<Vec<_>>()))
}
