//! Real processes on loopback, for the tests and the load command. Each is killed when dropped.

use std::net::SocketAddr;
use std::process::{ExitStatus, Stdio};

use axum::body::{Body, to_bytes};
use hyper::client::conn::http1::{self, SendRequest};
use hyper::{Request, header};
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::net::{TcpSocket, TcpStream};
use tokio::process::{Child, Command};

/// Starts a server, and returns what follows `ready` on the line of its output that has it.
async fn start(command: &mut Command, ready: &str) -> (Child, String) {
    let spawned = command.stdout(Stdio::piped()).kill_on_drop(true).spawn();
    let program = command.as_std().get_program();
    let mut process = spawned
        .unwrap_or_else(|error| panic!("cannot start {program:?}; is it installed? {error}"));
    let mut lines = BufReader::new(process.stdout.take().unwrap()).lines();
    let mut log = String::new();
    while let Some(line) = lines.next_line().await.unwrap() {
        if let Some((_, rest)) = line.split_once(ready) {
            // A full pipe would stall the server.
            tokio::spawn(async move { while let Ok(Some(_)) = lines.next_line().await {} });
            return (process, rest.into());
        }
        log = log + &line + "\n";
    }
    panic!("{program:?} ended before it was ready:\n{log}");
}

/// A loopback port that refuses connections, and that no other program is given meanwhile.
pub struct ReservedPort(TcpSocket);

impl ReservedPort {
    /// Port 0 picks a free one.
    pub fn new(port: u16) -> Self {
        let socket = TcpSocket::new_v4().unwrap();
        socket.set_reuseaddr(true).unwrap();
        socket.bind(([127, 0, 0, 1], port).into()).unwrap();
        Self(socket)
    }

    pub fn address(&self) -> SocketAddr {
        self.0.local_addr().unwrap()
    }
}

/// An empty Redis that saves nothing.
pub async fn start_redis(port: ReservedPort) -> (Child, SocketAddr) {
    let address = port.address();
    let mut command = Command::new("redis-server");
    command
        .args(["--bind", "127.0.0.1", "--port", &address.port().to_string()])
        .args(["--save", "", "--enable-debug-command", "local"])
        .current_dir(env!("CARGO_TARGET_TMPDIR"));
    // Linux lets Redis bind beside the reservation, which leaves no gap for another program.
    let _reservation = cfg!(target_os = "linux").then_some(port);
    let (process, _) = start(&mut command, "Ready to accept connections").await;
    (process, address)
}

pub struct Instance {
    address: SocketAddr,
    process: Child,
}

impl Instance {
    pub async fn start(redis: SocketAddr, flags: &[&str]) -> Self {
        Self::start_with_log(redis, flags, Stdio::null()).await
    }

    pub async fn start_with_log(redis: SocketAddr, flags: &[&str], log: Stdio) -> Self {
        let mut command = Command::new(env!("CARGO_BIN_EXE_near-cache"));
        command
            .args([
                "--listen",
                "127.0.0.1:0",
                "--redis",
                &format!("redis://{redis}"),
            ])
            .args(flags)
            .stderr(log);
        let (process, address) = start(&mut command, "listening on http://").await;
        let address = address.parse().unwrap();
        Self { address, process }
    }

    /// Sends it SIGTERM, and waits for its end.
    #[allow(dead_code, reason = "the load command has no use for it")]
    pub async fn terminate(mut self) -> ExitStatus {
        // The shell's `kill` is there even where no program of that name is installed.
        let kill = format!("kill -TERM {}", self.process.id().unwrap());
        let sent = Command::new("sh").args(["-c", &kill]).status().await;
        assert!(sent.unwrap().success());
        self.process.wait().await.unwrap()
    }

    pub async fn connect(&self) -> Client {
        let stream = TcpStream::connect(self.address).await.unwrap();
        stream.set_nodelay(true).unwrap();
        let (sender, connection) = http1::handshake(TokioIo::new(stream)).await.unwrap();
        tokio::spawn(connection);
        Client(sender)
    }
}

/// One HTTP connection.
pub struct Client(SendRequest<Body>);

impl Client {
    /// Returns the status and the body.
    pub async fn send(&mut self, method: &str, path: &str, body: &str) -> (u16, String) {
        let request = Request::builder().method(method).uri(path);
        let request = request.header(header::HOST, "localhost");
        let request = request.body(Body::from(body.to_owned())).unwrap();
        self.0.ready().await.unwrap();
        let response = self.0.send_request(request).await.unwrap();
        let status = response.status().as_u16();
        let body = to_bytes(Body::new(response.into_body()), usize::MAX).await;
        (status, String::from_utf8(body.unwrap().into()).unwrap())
    }
}
