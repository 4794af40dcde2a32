//! Bodies and results, in the layout of a NATS object store (ADR-20): chunks, then a message that describes them.
//!
//! The client's own object store leaves a consumer behind for each read, and hides why a write failed.

use std::sync::Arc;
use std::time::Duration;

use async_nats::HeaderMap;
use async_nats::header::NATS_ROLLUP;
use async_nats::jetstream::object_store::ObjectInfo;
use base64::prelude::{BASE64_URL_SAFE, Engine};
use bytes::Bytes;
use futures_util::{StreamExt, stream};
use serde_json::json;
use sha2::{Digest, Sha256};
use uuid::Uuid;

use super::streams::{JetStream, OBJECTS, Pick};
use crate::server::jobs::store::{
    CHUNK_BYTES, Chunks, Stored, Trouble, chunks_of, patiently, retried,
};

const STREAM: Pick = |streams| &streams.objects;

/// The chunks of this name fill some room that is given up when the store is full, so that a job can still record
/// its failure. A server can overshoot its limit by one chunk, so there are two.
const RESERVE: &str = "reserve";

/// A read waits this long for a server to come back, or for a cluster to elect a leader.
const LONGEST_STALL: Duration = Duration::from_secs(20);

fn chunk_subject(nuid: &str) -> String {
    format!("$O.{OBJECTS}.C.{nuid}")
}

fn info_subject(name: &str) -> String {
    format!("$O.{OBJECTS}.M.{}", BASE64_URL_SAFE.encode(name))
}

/// The header of a message that replaces all earlier ones of its subject.
fn replacing() -> HeaderMap {
    let mut headers = HeaderMap::new();
    headers.insert(NATS_ROLLUP, "sub");
    headers
}

pub async fn put(nats: &Arc<JetStream>, name: &str, content: Bytes) -> Stored<()> {
    keep_reserve(nats).await?;
    // With the job's id in it, the chunks of a worker that died midway can be found.
    let nuid = format!("{}.{}", name.split('/').next().unwrap_or(name), Uuid::new_v4().simple());
    let subject = chunk_subject(&nuid);
    let write = async {
        let mut digest = Sha256::new();
        for chunk in chunks_of(content.clone()) {
            digest.update(&chunk);
            nats.publish(&subject, HeaderMap::new(), chunk).await?;
        }
        let info = json!({
            "name": name,
            "bucket": OBJECTS,
            "nuid": nuid,
            "size": content.len(),
            "chunks": content.len().div_ceil(CHUNK_BYTES),
            "digest": format!("SHA-256={}", BASE64_URL_SAFE.encode(digest.finalize())),
        });
        nats.publish(&info_subject(name), replacing(), info.to_string().into()).await.map(drop)
    };
    let outcome = write.await;
    // Nothing refers to the chunks of a failed write, so nothing else would free them.
    if outcome.is_err() && nats.free(STREAM, &subject).await.is_err() {
        let nats = nats.clone();
        tokio::spawn(async move { patiently(|| nats.free(STREAM, &subject)).await });
    }
    outcome
}

pub async fn keep_reserve(nats: &JetStream) -> Stored<()> {
    let subject = chunk_subject(RESERVE);
    if nats.last(STREAM, &subject).await?.is_none() {
        let filler = Bytes::from(vec![0; CHUNK_BYTES]);
        let fill = async {
            nats.publish(&subject, replacing(), filler.clone()).await?;
            nats.publish(&subject, HeaderMap::new(), filler).await?;
            // The last message is short, since every write reads it.
            nats.publish(&subject, HeaderMap::new(), RESERVE.into()).await
        };
        if let Err(trouble) = fill.await {
            return spend_reserve(nats).await.and(Err(trouble));
        }
    }
    Ok(())
}

pub async fn spend_reserve(nats: &JetStream) -> Stored<()> {
    nats.free(STREAM, &chunk_subject(RESERVE)).await
}

async fn info(nats: &JetStream, name: &str) -> Stored<Option<ObjectInfo>> {
    let message = nats.last(STREAM, &info_subject(name)).await?;
    Ok(message.and_then(|message| serde_json::from_slice(&message.payload).ok()))
}

pub async fn get(nats: &Arc<JetStream>, name: &str) -> Stored<Option<Chunks>> {
    // Release 0.1 marks an object as deleted.
    let Some(info) = info(nats, name).await?.filter(|info| !info.deleted) else { return Ok(None) };
    let start = (nats.clone(), chunk_subject(&info.nuid), 0);
    let chunks = stream::try_unfold(start, async |(nats, subject, sequence)| {
        let chunk = retried(LONGEST_STALL, || nats.next(STREAM, &subject, sequence)).await?;
        let chunk = chunk.ok_or_else(|| Trouble::Unavailable("an object was removed".into()))?;
        Ok(Some((chunk.payload, (nats, subject, chunk.sequence))))
    });
    Ok(Some(chunks.take(info.chunks).boxed()))
}

pub async fn remove(nats: &JetStream, name: &str) -> Stored<()> {
    let Some(info) = info(nats, name).await? else { return Ok(()) };
    nats.free(STREAM, &chunk_subject(&info.nuid)).await?;
    nats.free(STREAM, &info_subject(name)).await
}

pub async fn remove_chunks_of(nats: &JetStream, id: &str) -> Stored<()> {
    nats.free(STREAM, &chunk_subject(&format!("{id}.*"))).await
}
