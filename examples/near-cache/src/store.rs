//! Reads through the cache, and writes through to Redis.

use std::sync::Arc;
use std::time::Duration;

use axum::body::Bytes;
use redis::{Cmd, ConnectionInfo, RedisResult, Value, from_redis_value};
use waycache::{BuildError, Cache};

use crate::link::{Error, Invalidation, Link};

/// What Redis holds for a key. That it holds nothing is worth caching too.
#[derive(Clone)]
pub struct Reply {
    value: Option<Bytes>,
    /// Redis announces an expiry only when it gets round to deleting the key.
    expires_in: Option<Duration>,
}

impl Reply {
    /// `millis_left` is from `PTTL`, and negative for a key that will not expire.
    fn new(value: Option<Vec<u8>>, millis_left: i64) -> Self {
        Self {
            value: value.map(Bytes::from),
            expires_in: u64::try_from(millis_left).ok().map(Duration::from_millis),
        }
    }
}

/// What `PTTL` answers for a key that does not exist.
const NO_SUCH_KEY: i64 = -2;

pub fn cache(
    capacity: usize,
    max_bytes: u64,
    ttl: Duration,
    refresh_after: Option<Duration>,
) -> Result<Cache<String, Reply>, BuildError> {
    let builder = Cache::<String, Reply>::builder()
        .capacity(capacity)
        .time_to_live(ttl)
        .expire_after(|_, reply| reply.expires_in)
        .max_weight(max_bytes)
        .weigher(|key, reply| (key.len() + reply.value.as_ref().map_or(0, Bytes::len)) as u64)
        .record_profile();
    match refresh_after {
        Some(age) => builder.refresh_after(age).build(),
        None => builder.build(),
    }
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

    pub async fn get(self: &Arc<Self>, key: &str) -> Result<Option<Bytes>, Error> {
        if let Some(reply) = self.get_cached(key) {
            return Ok(reply.value);
        }
        // All who wait for one load get its error, so a crowd asks a failing Redis once.
        let reply = self.cache.get_or_load_async(key, self.load(key));
        let reply = async { reply.await.map_err(Arc::unwrap_or_clone) };
        Ok(self.link.with_request_deadline(reply).await?.value)
    }

    /// A reply that is due for a refresh is returned at once, and reloaded by a task of its own.
    fn get_cached(self: &Arc<Self>, key: &str) -> Option<Reply> {
        // Otherwise the statistics would count a miss here, and another for the load.
        if !self.cache.contains_key(key) {
            return None;
        }
        self.cache.get_and_refresh(key, |permit| {
            let (store, key) = (Arc::clone(self), key.to_owned());
            tokio::spawn(async move {
                // After a failure the permit is dropped, and the next request tries again.
                if let Ok(reply) = store.load(&key).await {
                    permit.insert(reply);
                }
            });
        })
    }

    async fn load(&self, key: &str) -> Result<Reply, Error> {
        // Taken inside the load: if this connection is lost, the `clear` that follows voids it.
        let mut connection = self.link.connection()?;
        let mut commands = redis::pipe();
        let answer = commands.get(key).pttl(key).query_async(&mut connection);
        let (value, millis_left) = self.link.with_deadline(answer).await?;
        Ok(Reply::new(value, millis_left))
    }

    pub async fn get_many(self: &Arc<Self>, keys: &[String]) -> Result<Vec<Option<Bytes>>, Error> {
        let values = async {
            let load = |missing| self.load_many(missing);
            let replies = self.cache.get_or_load_many_async(keys, load).await?;
            let mut values = Vec::with_capacity(keys.len());
            for (key, reply) in keys.iter().zip(replies) {
                values.push(match reply {
                    Some(reply) => reply.value,
                    // An absent key has a reply too. This one was left out, or another request's
                    // load of it came to nothing.
                    None => self.get(key).await?,
                });
            }
            Ok(values)
        };
        self.link.with_request_deadline(values).await
    }

    /// Leaves out the keys that hold no string, which `MGET` reports as if they were absent.
    pub async fn load_many(&self, keys: Vec<String>) -> Result<Vec<(String, Reply)>, Error> {
        let mut connection = self.link.connection()?;
        let mut commands = redis::pipe();
        commands.cmd("MGET").arg(&keys);
        for key in &keys {
            commands.pttl(key);
        }
        let answers = async {
            let mut answers: Vec<Value> = commands.query_async(&mut connection).await?;
            let millis_left: Vec<i64> = from_redis_value(Value::Array(answers.split_off(1)))?;
            let (values,): (Vec<Option<Vec<u8>>>,) = from_redis_value(Value::Array(answers))?;
            RedisResult::Ok(values.into_iter().zip(millis_left))
        };
        let answers = self.link.with_deadline(answers).await?;
        Ok((keys.into_iter().zip(answers))
            .filter(|(_, (value, millis_left))| value.is_some() || *millis_left == NO_SUCH_KEY)
            .map(|(key, (value, millis_left))| (key, Reply::new(value, millis_left)))
            .collect())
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
