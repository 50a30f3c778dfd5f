//! Reads through the cache, and writes through to Redis.

use std::sync::Arc;
use std::time::Duration;

use axum::body::Bytes;
use redis::{Cmd, ConnectionInfo, RedisResult};
use waycache::{BuildError, Cache};

use crate::link::{Error, Invalidation, Link};

/// What Redis holds for a key. That it holds nothing is worth caching too.
#[derive(Clone)]
pub struct Reply {
    value: Option<Bytes>,
    /// Redis announces an expiry only when it gets round to deleting the key.
    expires_in: Option<Duration>,
}

pub fn cache(
    capacity: usize,
    max_bytes: u64,
    ttl: Duration,
) -> Result<Cache<String, Reply>, BuildError> {
    Cache::<String, Reply>::builder()
        .capacity(capacity)
        .time_to_live(ttl)
        .expire_after(|_, reply| reply.expires_in)
        .max_weight(max_bytes)
        .weigher(|key, reply| (key.len() + reply.value.as_ref().map_or(0, Bytes::len)) as u64)
        .record_stats()
        .build()
}

pub struct Store {
    pub cache: Arc<Cache<String, Reply>>,
    pub link: Link,
}

impl Store {
    pub async fn open(
        cache: Cache<String, Reply>,
        redis: ConnectionInfo,
        timeout: Duration,
    ) -> RedisResult<Self> {
        let cache = Arc::new(cache);
        let invalidated = Arc::clone(&cache);
        // Both calls also void the loads in flight, so a reply that an invalidation has overtaken
        // is not cached.
        let link = Link::open(redis, timeout, move |invalidation| match invalidation {
            Invalidation::Key(key) => _ = invalidated.invalidate(key),
            Invalidation::All => invalidated.clear(),
        });
        let link = link.await?;
        Ok(Self { cache, link })
    }

    pub async fn get(&self, key: &str) -> Result<Option<Bytes>, Error> {
        // The deadline is around the whole call. Waiters take over from a failed load one at a
        // time, so deadlines inside the loader would add up.
        let reply = self.cache.try_get_or_insert_async(key, self.load(key));
        Ok(self.link.with_deadline(reply).await?.value)
    }

    async fn load(&self, key: &str) -> Result<Reply, Error> {
        // Taken inside the load: if this connection is lost, the `clear` that follows voids it.
        let mut connection = self.link.connection()?;
        let (value, millis_left): (Option<Vec<u8>>, i64) = (redis::pipe()
            .get(key)
            .pttl(key)
            .query_async(&mut connection))
        .await?;
        Ok(Reply {
            value: value.map(Bytes::from),
            expires_in: u64::try_from(millis_left).ok().map(Duration::from_millis),
        })
    }

    pub async fn get_uncached(&self, key: &str) -> Result<Option<Bytes>, Error> {
        let value: Option<Vec<u8>> = self.link.query(&Cmd::get(key)).await?;
        Ok(value.map(Bytes::from))
    }

    pub async fn set(&self, key: &str, value: &[u8]) -> Result<(), Error> {
        self.write(key, &Cmd::set(key, value)).await
    }

    pub async fn delete(&self, key: &str) -> Result<(), Error> {
        self.write(key, &Cmd::del(key)).await
    }

    async fn write(&self, key: &str, command: &Cmd) -> Result<(), Error> {
        let result = self.link.query(command).await;
        // Redis's invalidation comes after its reply, too late for the writer's next read. A write
        // that timed out may have happened too.
        self.cache.invalidate(key);
        result
    }
}
