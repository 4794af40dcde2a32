//! Connecting to NATS, with whatever credentials the settings give.

use std::time::Duration;

use async_nats::{Client, ConnectOptions, Event, ServerAddr};
use percent_encoding::percent_decode_str;

use crate::server::settings::Nats;

/// A server that misses a few pings at this interval is treated as lost.
const PING_INTERVAL: Duration = Duration::from_secs(3);

/// Succeeds while NATS is down, and goes on trying. No message repeats the URL, which may be secret.
pub async fn connect(urls: &str, settings: &Nats) -> Result<Client, String> {
    let mut options = ConnectOptions::new()
        .name("sklar")
        .retry_on_initial_connect()
        .ping_interval(PING_INTERVAL)
        .reconnect_delay_callback(|attempts| Duration::from_millis(100 * attempts.min(10) as u64))
        .event_callback(async |event| match event {
            Event::Connected => tracing::info!("connected to NATS"),
            event => tracing::warn!(%event, "NATS"),
        });
    let mut servers = Vec::new();
    for url in urls.split(',') {
        let unreadable = |_| "cannot read --nats: expected a URL such as nats://host:4222";
        let server: ServerAddr = url.trim().parse().map_err(unreadable)?;
        // The client itself ignores this part of a URL.
        let decoded = |text| percent_decode_str(text).decode_utf8_lossy().into_owned();
        options = match (server.username().map(decoded), server.password().map(decoded)) {
            (Some(user), Some(password)) => options.user_and_password(user, password),
            (Some(token), None) => options.token(token),
            _ => options,
        };
        let mut bare = server.into_inner();
        let _ = (bare.set_username(""), bare.set_password(None));
        servers.push(ServerAddr::from_url(bare).map_err(unreadable)?);
    }
    let files =
        [&settings.nats_credentials, &settings.nats_ca, &settings.nats_cert, &settings.nats_key];
    for file in files.into_iter().flatten() {
        std::fs::File::open(file)
            .map_err(|error| format!("cannot read {}: {error}", file.display()))?;
    }
    if let Some(file) = &settings.nats_credentials {
        let read = options.credentials_file(file).await;
        options = read.map_err(|_| format!("{} is not a NATS credentials file", file.display()))?;
    }
    if let Some(file) = &settings.nats_ca {
        options = options.add_root_certificates(file.clone()).require_tls(true);
    }
    if let (Some(certificate), Some(key)) = (&settings.nats_cert, &settings.nats_key) {
        options =
            options.add_client_certificate(certificate.clone(), key.clone()).require_tls(true);
    }
    options.connect(servers).await.map_err(|error| format!("cannot use NATS: {error}"))
}
