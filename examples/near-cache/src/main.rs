//! An HTTP key-value service that keeps a near cache in front of Redis.

mod key_file;
mod link;
mod metrics;
mod restart;
mod routes;
mod store;

use std::error::Error;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Arc;
use std::time::Duration;

use clap::{Parser, value_parser};
use redis::ConnectionInfo;
use tokio::net::TcpListener;

use store::Store;

/// Serves Redis strings over HTTP, from a cache that Redis itself invalidates.
#[derive(Parser)]
struct Options {
    /// The address to serve on. There is no authentication
    #[arg(long, default_value = "127.0.0.1:3000")]
    listen: SocketAddr,

    /// The URL of Redis
    #[arg(long, default_value = "redis://127.0.0.1:6379")]
    redis: ConnectionInfo,

    /// The most keys in the cache
    #[arg(long, default_value_t = 100_000)]
    capacity: usize,

    /// The most bytes of keys and values in the cache
    #[arg(long, default_value_t = 64 << 20)]
    max_bytes: u64,

    /// How long a value stays in the cache, in milliseconds
    #[arg(long, default_value_t = 300_000)]
    ttl_ms: u64,

    /// Reload a value in the background when it is read at this age, in milliseconds. Less than --ttl-ms
    #[arg(long)]
    refresh_ms: Option<u64>,

    /// How long to wait for Redis, and between heartbeats, in milliseconds
    #[arg(long, default_value_t = 1_000, value_parser = value_parser!(u64).range(1..))]
    timeout_ms: u64,

    /// Save the cached keys in this file on SIGTERM, and load them from Redis again at the start
    #[arg(long, value_name = "FILE")]
    key_file: Option<PathBuf>,
}

#[tokio::main]
async fn main() -> ExitCode {
    match serve(Options::parse()).await {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("near-cache: {error}");
            ExitCode::FAILURE
        }
    }
}

async fn serve(options: Options) -> Result<(), Box<dyn Error>> {
    let listener = (TcpListener::bind(options.listen).await)
        .map_err(|error| format!("cannot listen on {}: {error}", options.listen))?;
    let ttl = Duration::from_millis(options.ttl_ms);
    let refresh_after = options.refresh_ms.map(Duration::from_millis);
    let cache = store::cache(options.capacity, options.max_bytes, ttl, refresh_after)?;
    let timeout = Duration::from_millis(options.timeout_ms);
    let store = Arc::new(Store::open(cache, options.redis, timeout).await?);
    let mut shutdown = None;
    if let Some(path) = &options.key_file {
        restart::warm_up(&store, path).await;
        // Until here SIGTERM ends the process at once, so a half-loaded cache never replaces the file.
        shutdown = Some((path, restart::termination()?));
    }

    println!("listening on http://{}", listener.local_addr()?);
    let serving = axum::serve(listener, routes::router(Arc::clone(&store)));
    let Some((path, termination)) = shutdown else {
        return Ok(serving.await?);
    };
    tokio::select! {
        result = serving => Ok(result?),
        () = termination => Ok(restart::save(&store, path)?),
    }
}
