//! A job's result as a stream, so that a result of any size takes little memory to send.

use std::future::ready;
use std::ops::Range;

use bytes::Bytes;
use futures_util::{StreamExt, TryStreamExt, stream};

use super::store::{Chunks, Stored};
use super::{Jobs, Record, TRANSFERS};
use crate::api::{Format, batch};

/// Bytes that are still to be read.
pub struct Content {
    pub chunks: Chunks,
    pub length: u64,
}

impl Content {
    pub fn of(bytes: impl Into<Bytes>) -> Self {
        let bytes = bytes.into();
        Self { length: bytes.len() as u64, chunks: stream::iter([Ok(bytes)]).boxed() }
    }

    pub fn joined(pieces: impl IntoIterator<Item = Self>) -> Self {
        let pieces = Vec::from_iter(pieces);
        let length = pieces.iter().map(|piece| piece.length).sum();
        Self { length, chunks: stream::iter(pieces).flat_map(|piece| piece.chunks).boxed() }
    }

    /// Leaves out so many bytes at the start and at the end.
    fn trimmed(self, start: usize, end: usize) -> Self {
        let kept: Range<u64> = start as u64..self.length.saturating_sub(end as u64);
        let length = kept.end.saturating_sub(kept.start);
        let mut offset = 0;
        let trim = move |chunk: Bytes| {
            let inside = |place: u64| place.saturating_sub(offset).min(chunk.len() as u64) as usize;
            let part = chunk.slice(inside(kept.start)..inside(kept.start + length));
            offset += chunk.len() as u64;
            part
        };
        Self { chunks: self.chunks.map_ok(trim).boxed(), length }
    }

    /// Turns a stored JSON string back into the table, plot or workbook that it holds.
    pub fn decoded(self, format: Format) -> Chunks {
        let mut text = Vec::new();
        let decode = move |chunk: Bytes| {
            text.extend(&chunk);
            Bytes::from(format.take_from_json(&mut text))
        };
        let chunks = self.trimmed(1, 1).chunks.map_ok(decode);
        chunks.try_filter(|chunk| ready(!chunk.is_empty())).boxed()
    }
}

impl Jobs {
    /// The result of a job that has succeeded, as JSON text, or `None` if it has been freed.
    pub async fn result(&self, record: &Record) -> Stored<Option<Content>> {
        let open = async |(object, length): (String, u64)| {
            Stored::Ok(self.store.get(&object).await?.map(|chunks| Content { chunks, length }))
        };
        let parts = stream::iter(record.results().into_iter().skip(record.shares()))
            .map(open)
            .buffered(TRANSFERS);
        let parts: Vec<Option<Content>> = parts.try_collect().await?;
        let Some(parts) = parts.into_iter().collect::<Option<Vec<_>>>() else { return Ok(None) };
        if record.path != batch::NAME {
            return Ok(Some(Content::joined(parts)));
        }
        // Each part is a whole batch's answer, so only the list inside it is kept.
        let lists = parts.into_iter().enumerate().flat_map(|(place, part)| {
            let before = if place == 0 { batch::OPENING } else { b"," };
            [Content::of(before), part.trimmed(batch::OPENING.len(), batch::CLOSING.len())]
        });
        Ok(Some(Content::joined(lists.chain([Content::of(batch::CLOSING)]))))
    }
}
