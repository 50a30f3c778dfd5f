//! The HTTP face of the store.

use std::sync::Arc;

use axum::Router;
use axum::body::Bytes;
use axum::extract::{Path, State};
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};

use crate::link::Error;
use crate::store::Store;

type Shared = State<Arc<Store>>;

const NO_SUCH_KEY: (StatusCode, &str) = (StatusCode::NOT_FOUND, "no such key\n");

/// Redis serves nobody else during an `MGET`.
const MOST_KEYS: usize = 1_000;

pub fn router(store: Arc<Store>) -> Router {
    Router::new()
        .route("/keys/{*key}", get(read).put(write).delete(delete))
        .route("/many", post(read_many))
        .route("/uncached/{*key}", get(read_uncached))
        .route("/stats", get(stats))
        .route("/metrics", get(crate::metrics::serve))
        .with_state(store)
}

async fn read(store: Shared, key: Path<String>) -> Result<impl IntoResponse, Error> {
    Ok(store.get(&key).await?.ok_or(NO_SUCH_KEY))
}

/// Values can hold any bytes, so each comes after its length.
async fn read_many(store: Shared, lines: String) -> Result<Response, Error> {
    let keys: Vec<_> = lines
        .lines()
        .take(MOST_KEYS + 1)
        .map(String::from)
        .collect();
    if keys.len() > MOST_KEYS {
        let reason = format!("more than {MOST_KEYS} keys\n");
        return Ok((StatusCode::PAYLOAD_TOO_LARGE, reason).into_response());
    }
    let mut body = Vec::new();
    for value in store.get_many(&keys).await? {
        match value {
            Some(value) => {
                body.extend_from_slice(format!("{} ", value.len()).as_bytes());
                body.extend_from_slice(&value);
            }
            None => body.push(b'-'),
        }
        body.push(b'\n');
    }
    Ok(body.into_response())
}

async fn read_uncached(store: Shared, key: Path<String>) -> Result<impl IntoResponse, Error> {
    Ok(store.get_uncached(&key).await?.ok_or(NO_SUCH_KEY))
}

async fn write(store: Shared, key: Path<String>, value: Bytes) -> Result<StatusCode, Error> {
    store.set(&key, &value).await?;
    Ok(StatusCode::NO_CONTENT)
}

async fn delete(store: Shared, key: Path<String>) -> Result<StatusCode, Error> {
    store.delete(&key).await?;
    Ok(StatusCode::NO_CONTENT)
}

async fn stats(store: Shared) -> impl IntoResponse {
    let stats = store.cache.stats();
    let fields = [
        ("connected", store.link.connection().is_ok().to_string()),
        ("entries", store.cache.len().to_string()),
        ("bytes", store.cache.weight().to_string()),
        ("hits", stats.hits.to_string()),
        ("misses", stats.misses.to_string()),
        ("hit_ratio", format!("{:.4}", stats.hit_ratio())),
        ("loads", stats.loads.to_string()),
        ("load_failures", stats.load_failures.to_string()),
        ("evictions", stats.evictions.to_string()),
        ("expirations", stats.expirations.to_string()),
    ];
    let fields = fields.map(|(name, value)| format!("\"{name}\":{value}"));
    let json = format!("{{{}}}\n", fields.join(","));
    ([(header::CONTENT_TYPE, "application/json")], json)
}

impl IntoResponse for Error {
    fn into_response(self) -> Response {
        let status = match self {
            Self::Unavailable(_) => StatusCode::SERVICE_UNAVAILABLE,
            Self::Refused(_) => StatusCode::BAD_GATEWAY,
        };
        (status, format!("{self}\n")).into_response()
    }
}
