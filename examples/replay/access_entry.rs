//! Parsing one line of an access log, in the common or combined format of Apache and nginx.
//!
//! ```text
//! example.com:443 192.0.2.1 - ann [01/May/2026:10:00:00 +0200] "GET /a HTTP/1.1" 200 512 "-" "curl"
//! └─ optional ──┘ └── client ───┘ └────────── time ──────────┘ └─── request ───┘     size └ rest ─┘
//! ```
//!
//! Sites add fields at both ends, and the client's fields may hold spaces. So the parser does not
//! count columns. It looks for the time, and reads the request, the status and the size after it.

use std::net::IpAddr;

use crate::bytes;
use crate::log_error::RowProblem;
use crate::quoting::unescaped_quotes;

pub struct Entry<'a> {
    pub virtual_host: Option<&'a str>,
    /// Servers also log connections that sent nothing, or something that is not HTTP.
    pub request: Option<Request<'a>>,
    pub size: u64,
}

pub struct Request<'a> {
    pub method: &'a [u8],
    /// Escapes are left as they were logged, since equal URLs are escaped alike.
    pub url: &'a [u8],
}

impl<'a> Entry<'a> {
    pub fn parse(line: &'a [u8]) -> Result<Self, RowProblem> {
        let (client, after_time) = split_at_time(line).ok_or(RowProblem::NoAccessEntry)?;
        let count = |bracket| client.iter().filter(|&&byte| byte == bracket).count();
        if count(b'[') > count(b']') || split_at_time(after_time).is_some() {
            return Err(RowProblem::JoinedEntries);
        }
        // Old servers do not escape quotes, so the request ends at the one that a status follows.
        let end = unescaped_quotes(after_time)
            .find_map(|quote| Some((quote, size_after_status(&after_time[quote + 1..])?)));
        let Some((quote, size)) = end else {
            return Err(match unescaped_quotes(after_time).next() {
                Some(_) => RowProblem::NoStatusAndSize,
                None => RowProblem::OpenQuote,
            });
        };
        if unescaped_quotes(&after_time[quote + 1..]).count() % 2 == 1 {
            return Err(RowProblem::OpenQuote);
        }
        Ok(Self {
            virtual_host: virtual_host(client),
            request: Request::parse(&after_time[..quote]),
            size,
        })
    }
}

impl<'a> Request<'a> {
    fn parse(text: &'a [u8]) -> Option<Self> {
        let is_space = |&byte: &u8| byte == b' ';
        let (method, rest) = text.split_at(text.iter().position(is_space)?);
        let rest = rest.trim_ascii();
        let url = match rest.iter().rposition(is_space) {
            Some(space) if rest[space..].starts_with(b" HTTP/") => rest[..space].trim_ascii(),
            // HTTP/0.9 names no protocol.
            _ if rest.starts_with(b"/") => rest,
            _ => return None,
        };
        let is_letter = |byte: &u8| byte.is_ascii_alphabetic() || b"-_".contains(byte);
        (!method.is_empty() && method.iter().all(is_letter)).then_some(Self { method, url })
    }
}

/// Finds ` [time] "`, and returns what comes before and after it.
fn split_at_time(line: &[u8]) -> Option<(&[u8], &[u8])> {
    const MAX_TIME_BYTES: usize = 48;
    let mut closing_brackets = (0..line.len()).filter(|&index| line[index] == b']');
    closing_brackets.find_map(|close| {
        let after = line[close + 1..].trim_ascii_start().strip_prefix(b"\"")?;
        let open = (close.saturating_sub(MAX_TIME_BYTES)..close).rfind(|&at| line[at] == b'[')?;
        let before = line[..open].strip_suffix(b" ")?;
        is_time(&line[open + 1..close]).then_some((before, after))
    })
}

/// Any format of date will do, if a time of day follows it. An IPv6 address has no date.
fn is_time(text: &[u8]) -> bool {
    let is_clock = |part: &[u8]| matches!(part, [_, _, b':', _, _, b':', _, _]);
    text.first().is_some_and(u8::is_ascii_digit)
        && text.iter().any(|byte| b"/-".contains(byte))
        && text.windows("10:00:00".len()).any(is_clock)
}

fn size_after_status(text: &[u8]) -> Option<u64> {
    let fields = text.strip_prefix(b" ")?.split(u8::is_ascii_whitespace);
    let mut fields = fields.filter(|field| !field.is_empty());
    let is_status = |field: &&[u8]| field.len() == 3 && field.iter().all(u8::is_ascii_digit);
    fields.next().filter(is_status)?;
    bytes::parse_size(fields.next()?)
}

/// A name before the client's address is the virtual host. A time stamp or a proxy's address in
/// that place is not, and would split the requests for one URL if it became part of the key.
fn virtual_host(client: &[u8]) -> Option<&str> {
    let mut fields = (client.split(|&byte| byte == b' ' || byte == 0))
        .filter(|field| !field.is_empty())
        .map(|field| std::str::from_utf8(field).unwrap_or_default());
    let (host, address) = (fields.next()?, fields.next()?);
    let is_address = match fields.count() {
        ..2 => false,
        // Only the identity and the user follow, so this may also be the client's name.
        2 => address != "-",
        _ => address.trim_end_matches(',').parse::<IpAddr>().is_ok(),
    };
    let (name, port) = host.split_once(':').unwrap_or((host, ""));
    let is_host = name.contains(|c: char| c.is_ascii_alphabetic() || c == '_') || !port.is_empty();
    (is_address && is_host && port.bytes().all(|byte| byte.is_ascii_digit())).then_some(host)
}
