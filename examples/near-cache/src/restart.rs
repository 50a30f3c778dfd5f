//! Warm restarts: the keys are saved on SIGTERM, and loaded again at the start.
//!
//! Values are not saved. Redis tracks keys for one connection, so nobody would tell the new process what
//! had changed while it was down, or what changed later.

use std::io;
use std::path::Path;
use std::sync::Arc;

use crate::key_file;
use crate::link::Error;
use crate::store::Store;

/// Redis serves nobody else during an `MGET`, and each must be answered within the timeout.
const KEYS_PER_READ: usize = 256;

/// No failure here stops the service, which is only slower without its keys.
pub async fn warm_up(store: &Arc<Store>, path: &Path) {
    let name = path.display();
    match key_file::read(path) {
        Ok(keys) => match load(store, &keys).await {
            Ok(()) => eprintln!(
                "near-cache: loaded {} of the {} keys in {name}",
                store.cache.len(),
                keys.len()
            ),
            Err(error) => {
                eprintln!("near-cache: warning: stopped loading the keys in {name}: {error}")
            }
        },
        Err(error) => eprintln!("near-cache: warning: starting cold, without {name}: {error}"),
    }
}

/// It stops when the cache is full, since further keys would only push out better ones.
async fn load(store: &Arc<Store>, keys: &[String]) -> Result<(), Error> {
    let keys = &keys[..keys.len().min(store.cache.capacity())];
    for batch in keys.chunks(KEYS_PER_READ) {
        // Unlike a request, this passes over a key that has come to hold something other than a string.
        let load = |missing| store.load_many(missing);
        store.cache.get_or_load_many_async(batch, load).await?;
        if store.cache.stats().evictions > 0 {
            break;
        }
    }
    Ok(())
}

pub fn save(store: &Store, path: &Path) -> Result<(), String> {
    let (snapshot, name) = (store.cache.snapshot(usize::MAX), path.display());
    if store.link.connection().is_err() {
        // The cache is cleared when Redis goes away, so an older file knows more.
        eprintln!("near-cache: warning: Redis is away, so {name} is left as it is");
        return Ok(());
    }
    key_file::write(path, snapshot.iter().map(|(key, _)| key.as_str()))
        .map_err(|error| format!("cannot save the keys in {name}: {error}"))?;
    eprintln!("near-cache: saved {} keys in {name}", snapshot.len());
    Ok(())
}

/// Ends at SIGTERM. The signal is caught from this call on, and not only from the first poll.
#[cfg(unix)]
pub fn termination() -> io::Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};

    let mut signals = signal(SignalKind::terminate())?;
    Ok(async move { _ = signals.recv().await })
}

#[cfg(not(unix))]
pub fn termination() -> io::Result<std::future::Pending<()>> {
    Err(io::Error::other(
        "--key-file needs SIGTERM, which this system lacks",
    ))
}
