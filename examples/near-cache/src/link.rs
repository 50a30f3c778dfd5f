//! The connection to Redis, and the invalidations that come over it.
//!
//! Commands and invalidations share one RESP3 connection, so no read can outlive its tracking.
//! Redis forgets what it tracked when that connection ends, and so must we.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use redis::aio::MultiplexedConnection;
use redis::{
    AsyncConnectionConfig, Client, Cmd, ConnectionInfo, FromRedisValue, ProtocolVersion, PushInfo,
    PushKind, RedisError, RedisResult, Value,
};
use tokio::sync::{mpsc, watch};
use tokio::time::{sleep, timeout};

const RECONNECT_PAUSE: Duration = Duration::from_millis(250);

pub enum Invalidation<'a> {
    Key(&'a str),
    All,
}

#[derive(Clone, PartialEq)]
pub enum Error {
    Unavailable(String),
    /// Redis answered with an error, as it does for a key that is no string.
    Refused(String),
}

impl From<RedisError> for Error {
    fn from(error: RedisError) -> Self {
        match error.clone().into_server_errors() {
            Some(_) => Self::Refused(error.to_string()),
            None => Self::Unavailable(error.to_string()),
        }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Unavailable(reason) => write!(f, "Redis is unavailable: {reason}"),
            Self::Refused(reason) => write!(f, "Redis refused the command: {reason}"),
        }
    }
}

/// A connection on which tracking is on, or why there is none.
type State = Result<MultiplexedConnection, Error>;

pub struct Link {
    state: watch::Receiver<State>,
    timeout: Duration,
}

impl Link {
    /// Returns after the first attempt to connect, and keeps trying in the background.
    pub async fn open(
        redis: ConnectionInfo,
        timeout: Duration,
        invalidate: impl Fn(Invalidation<'_>) + Send + Sync + 'static,
    ) -> RedisResult<Self> {
        let protocol = (redis.redis_settings().clone()).set_protocol(ProtocolVersion::RESP3);
        let tcp = redis.tcp_settings().clone().set_nodelay(true);
        let (publisher, mut state) = watch::channel(Err(Error::Unavailable("connecting".into())));
        let keeper = Keeper {
            client: Client::open(redis.set_redis_settings(protocol).set_tcp_settings(tcp))?,
            state: publisher,
            timeout,
            invalidate: Arc::new(invalidate),
        };
        tokio::spawn(keeper.run());
        let _ = state.changed().await;
        Ok(Self { state, timeout })
    }

    /// Fails at once while Redis is away.
    pub fn connection(&self) -> State {
        self.state.borrow().clone()
    }

    pub async fn query<T: FromRedisValue>(&self, command: &Cmd) -> Result<T, Error> {
        let mut connection = self.connection()?;
        self.with_deadline(command.query_async(&mut connection))
            .await
    }

    pub async fn with_deadline<T>(
        &self,
        work: impl Future<Output = Result<T, impl Into<Error>>>,
    ) -> Result<T, Error> {
        within(self.timeout, work).await
    }

    /// Time to wait for another's load and then run one's own. Without it, each load that is
    /// cancelled would start its successor's deadline afresh.
    pub async fn with_request_deadline<T>(
        &self,
        work: impl Future<Output = Result<T, Error>>,
    ) -> Result<T, Error> {
        within(self.timeout.saturating_mul(2), work).await
    }
}

async fn within<T>(
    limit: Duration,
    work: impl Future<Output = Result<T, impl Into<Error>>>,
) -> Result<T, Error> {
    match timeout(limit, work).await {
        Ok(result) => result.map_err(Into::into),
        Err(_) => Err(Error::Unavailable(format!("no answer within {limit:?}"))),
    }
}

/// The task that connects, watches the connection, and connects again.
struct Keeper {
    client: Client,
    state: watch::Sender<State>,
    timeout: Duration,
    invalidate: Arc<dyn Fn(Invalidation<'_>) + Send + Sync>,
}

impl Keeper {
    async fn run(self) {
        while !self.state.is_closed() {
            let (on_close, mut closed) = mpsc::unbounded_channel();
            match within(self.timeout, self.connect(on_close)).await {
                Ok(connection) => {
                    self.publish(Ok(connection.clone()));
                    let error = tokio::select! {
                        error = self.heartbeat(connection) => error,
                        _ = closed.recv() => Error::Unavailable("the connection closed".into()),
                    };
                    // In this order: a load that the invalidation misses finds no connection.
                    self.publish(Err(error));
                    (self.invalidate)(Invalidation::All);
                }
                Err(error) => self.publish(Err(error)),
            }
            sleep(RECONNECT_PAUSE).await;
        }
    }

    async fn connect(
        &self,
        on_close: mpsc::UnboundedSender<()>,
    ) -> RedisResult<MultiplexedConnection> {
        let invalidate = Arc::clone(&self.invalidate);
        let config = AsyncConnectionConfig::new()
            .set_connection_timeout(None)
            .set_response_timeout(None)
            .set_push_sender(move |push: PushInfo| {
                match (push.kind, push.data.first()) {
                    (PushKind::Disconnection, _) => return on_close.send(()),
                    (PushKind::Invalidate, Some(Value::Array(keys))) => {
                        let keys = keys.iter().filter_map(as_text);
                        keys.map(Invalidation::Key).for_each(&*invalidate);
                    }
                    // FLUSHALL and FLUSHDB name no keys.
                    (PushKind::Invalidate, _) => invalidate(Invalidation::All),
                    _ => {}
                }
                Ok(())
            });
        let mut connection = (self
            .client
            .get_multiplexed_async_connection_with_config(&config))
        .await?;
        let tracking = redis::cmd("CLIENT").arg("TRACKING").arg("ON").take();
        tracking.exec_async(&mut connection).await?;
        Ok(connection)
    }

    /// A connection can die without closing, and then looks like one on which nothing changes.
    async fn heartbeat(&self, mut connection: MultiplexedConnection) -> Error {
        loop {
            sleep(self.timeout).await;
            match within(self.timeout, Cmd::ping().exec_async(&mut connection)).await {
                // A refusal comes the same way as invalidations, so it proves as much as a PONG.
                Ok(()) | Err(Error::Refused(_)) => {}
                Err(error @ Error::Unavailable(_)) => return error,
            }
        }
    }

    fn publish(&self, state: State) {
        let error = state.as_ref().err().cloned();
        if self.state.send_replace(state).err() != error {
            match error {
                Some(error) => eprintln!("near-cache: {error}"),
                None => eprintln!("near-cache: connected to Redis"),
            }
        }
    }
}

/// Every key that we read is UTF-8.
fn as_text(key: &Value) -> Option<&str> {
    match key {
        Value::BulkString(bytes) => str::from_utf8(bytes).ok(),
        _ => None,
    }
}
