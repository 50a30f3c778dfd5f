//! The program from its arguments and input to its output and exit status.

mod access_log;
mod bad_lines;
mod binary;
mod budget;
mod columns;
mod compressed;
mod curve;
mod header;
mod warning;

use std::ffi::OsString;
use std::io::{self, ErrorKind, Write};

use crate::exit_status;
use crate::lines::{BLOCK_BYTES, MAX_LINE_BYTES};

/// With two ways, LRU hits on the second and third "a", and FIFO on the second alone.
const LOG: &str = "a\nb\na\nc\na\nb\nc\n";

const SMALL_CACHE: &str = "- --sets 2 --ways 2";

fn arguments(line: &str) -> impl Iterator<Item = OsString> {
    (["replay"].into_iter().chain(line.split_whitespace())).map(OsString::from)
}

fn run(line: &str, stdin: &[u8]) -> (u8, String, String) {
    let (mut stdout, mut stderr) = (Vec::new(), Vec::new());
    let status = exit_status(arguments(line), stdin, &mut stdout, &mut stderr);
    let text = |bytes| String::from_utf8(bytes).unwrap();
    (status, text(stdout), text(stderr))
}

/// The output of a run that succeeds, without the throughput.
#[track_caller]
fn results(line: &str, stdin: impl AsRef<[u8]>) -> String {
    let (status, stdout, stderr) = run(line, stdin.as_ref());
    assert_eq!((status, stderr.as_str()), (0, ""));
    let lines = stdout
        .lines()
        .flat_map(|line| line.split_inclusive("%)").next());
    lines.collect::<Vec<_>>().join("\n")
}

#[track_caller]
fn assert_fails(line: &str, stdin: &[u8], status: u8, reason: &str) {
    let (actual, stdout, stderr) = run(line, stdin);
    assert_eq!((actual, stdout.as_str()), (status, ""), "{line}: {stderr}");
    assert_eq!(stderr.lines().count(), 1, "{line}: {stderr}");
    assert!(stderr.contains(reason), "{line}: {stderr}");
}

/// A log whose keys return at many distances, so that any merged or split key shows.
fn log_of(requests: usize, key: impl Fn(usize) -> String) -> String {
    (0..requests)
        .map(|i| key(i * i % 101 % (i % 13 + 1)) + "\n")
        .collect()
}

/// The text in UTF-8, and in UTF-16 and UTF-32 of both byte orders.
fn encodings(text: &str) -> [Vec<u8>; 5] {
    let scalars = || text.chars().map(u32::from);
    [
        text.into(),
        text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        scalars().flat_map(u32::to_le_bytes).collect(),
        scalars().flat_map(u32::to_be_bytes).collect(),
    ]
}

#[test]
fn each_policy_gets_the_hits_of_its_textbook_model() {
    assert_eq!(
        results(
            "- --sets 1 --ways 2 --policy lru,LFU --policy fifo,mru",
            LOG
        ),
        "standard input: 7 requests for 3 distinct keys, on 1 thread\n\
         capacity 2, in 1 set of 2 ways\n  \
         lru       2 hits of 7 (28.57%)\n  \
         lfu       2 hits of 7 (28.57%)\n  \
         fifo      1 hits of 7 (14.29%)\n  \
         mru       2 hits of 7 (28.57%)"
    );
}

#[test]
fn by_default_five_policies_run_at_three_sizes() {
    let log: String = (0..2000).map(|i| format!("{}\n", i % 1000)).collect();
    let output = results("-", log);
    for size in ["capacity 10,", "capacity 50,", "capacity 250,"] {
        assert!(output.contains(size), "{output}");
    }
    for policy in ["adaptive", "lru", "lfu", "fifo", "mru"] {
        assert_eq!(output.matches(policy).count(), 3, "{output}");
    }
    assert_eq!(output.matches(" hits of 2,000 (").count(), 15, "{output}");
}

#[test]
fn the_generated_workload_needs_no_input() {
    let output = results("--capacity 0 --policy lru", "");
    assert!(output.starts_with("generated workload: "), "{output}");
    assert!(output.ends_with(" 0 hits of 500,000 (0.00%)"), "{output}");
}

#[test]
fn one_thread_gets_the_same_hits_on_every_run() {
    let log: String = (0..5000).map(|i| format!("{}\n", i * i % 997)).collect();
    let replay = || results("- --capacity 400 --ways 4", &log);
    assert_eq!(replay(), replay());
}

#[test]
fn threads_serve_each_request_once() {
    let output = results(
        "- --capacity 1 --policy lru --threads 16",
        "a\n".repeat(10_000),
    );
    let hits = output.split_whitespace().rev().nth(4).unwrap();
    let hits: usize = hits.replace(',', "").parse().unwrap();
    // Each thread can miss once, before the first insert.
    assert!((10_000 - 16..10_000).contains(&hits), "{output}");
}

#[test]
fn encodings_marks_line_ends_and_blank_lines_change_nothing() {
    let expected = results(SMALL_CACHE, log_of(200, |key| key.to_string()));
    // In UTF-16, the Chinese and Gujarati letters hold the bytes of CR and LF, and no zero.
    for letters in ["k", "é", "不上不下", "ગુજરાતી", "🦀"] {
        let log = log_of(200, |key| letters.repeat(key + 1));
        let texts = [
            log.clone(),
            format!("\u{feff}{log}"),
            format!("\u{feff}{}", log.trim_end()),
            log.replace('\n', "\r\n"),
            log.replace('\n', "\r"),
            log.replace('\n', "\n\n \t\r\n"),
            log.replace('\n', "\n\u{feff}"),
        ];
        for (text_index, text) in texts.iter().enumerate() {
            for (index, bytes) in encodings(text).iter().enumerate() {
                let case = format!("{letters}: text {text_index}, encoding {index}");
                assert_eq!(results(SMALL_CACHE, bytes), expected, "{case}");
            }
        }
    }
}

#[test]
fn keys_may_lie_across_blocks() {
    let requests = BLOCK_BYTES / 16;
    let expected = results(SMALL_CACHE, log_of(requests, |key| key.to_string()));
    for bytes in encodings(&log_of(requests, |key| format!("{key:036}"))) {
        assert_eq!(results(SMALL_CACHE, bytes), expected);
    }
}

#[test]
fn distinct_keys_never_merge() {
    let logs: [&[u8]; 7] = [
        b"caf\xe9\ncaf\xe8\ncaf\xef\xbf\xbd\ncaf\xe9\n",
        b"\xff\xfe\n\xfe\xff\n\xff\n\xff\xfe\n",
        b"a\na \nA\na\n",
        b"1\n01\n1.0\n1\n",
        b"a\0\na\n\0a\na\0\n",
        b"BZh9\nPK\n7z\nBZh9\n",
        // Unpaired surrogates, and the character that a decoder would put in their place.
        b"\xff\xfe\x00\xd8\n\0\x01\xd8\n\0\xfd\xff\n\0\x00\xd8\n\0",
    ];
    for log in logs {
        let output = results("- --capacity 8 --policy lru", log);
        assert!(output.contains("3 distinct keys"), "{log:?}: {output}");
        assert!(output.contains("1 hits of 4"), "{log:?}: {output}");
    }
}

#[test]
fn a_file_reads_as_standard_input_does() {
    // Many of its lines repeat, so it gets no warning about columns.
    let from_file = results("Cargo.lock --capacity 8", "");
    let from_stdin = results("- --capacity 8", std::fs::read("Cargo.lock").unwrap());
    assert_eq!(
        from_file.replace("\"Cargo.lock\"", "standard input"),
        from_stdin
    );
}

#[test]
fn an_unusable_log_gets_one_line() {
    assert_fails("no-such.log", b"", 1, "\"no-such.log\" cannot be read");
    assert_fails("examples", b"", 1, "\"examples\" is a directory");
    for text in ["", "\u{feff}", "\n \r\n"] {
        for bytes in encodings(text) {
            assert_fails("-", &bytes, 1, "standard input is empty");
        }
    }
    assert_fails("-", b"\xff\xfea\0\n\0b", 1, "middle of a UTF-16 character");
    assert_fails("-", &vec![b'a'; MAX_LINE_BYTES + 1], 1, "line of more than");
}

#[test]
fn a_compression_that_is_not_read_is_named() {
    let heads: [(&str, &[u8]); 3] = [
        ("zstd", b"\x28\xb5\x2f\xfd\x04\x58"),
        ("bzip2", b"BZh91AY&SY"),
        ("zip", b"PK\x03\x04\x14\0"),
    ];
    for (format, head) in heads {
        assert_fails("-", head, 1, &format!("still compressed ({format})"));
    }
}

#[test]
fn a_bad_flag_gets_one_line() {
    for (line, reason) in [
        ("--size 3", "unexpected argument '--size'"),
        ("- second.log", "unexpected argument 'second.log'"),
        ("- --capacity", "a value is required for '--capacity"),
        ("- --capacity -5", "give one whole number"),
        ("- --capacity 1,000", "give one whole number"),
        ("- --capacity 18446744073709551615", "too large"),
        ("- --policy arc", "adaptive, lru, lfu, fifo, mru"),
        ("- --threads 0", "from 1 to 1024"),
        ("- --sets 4", "--capacity <N>|--ways <N>"),
        ("- --sets 0 --ways 4", "sets must be at least 1"),
        ("- --ways 1025", "ways must be from 1 to 1024"),
        ("- --capacity 9 --sets 2 --ways 2", "give only two"),
    ] {
        assert_fails(line, LOG.as_bytes(), 2, reason);
    }
}

#[test]
fn help_names_every_flag() {
    let help = results("--help", "");
    let flags = "--capacity --max-bytes --sets --ways --policy --curve --threads \
                 --key-column --size-column --delimiter --header --skip-lines \
                 --skip-bad-lines --whole-lines";
    for flag in flags.split(' ') {
        assert!(help.contains(flag), "{help}");
    }
}

struct FailingOutput(ErrorKind);

impl Write for FailingOutput {
    fn write(&mut self, _: &[u8]) -> io::Result<usize> {
        Err(self.0.into())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[test]
fn a_closed_pipe_ends_quietly_and_a_full_disk_does_not() {
    for line in ["-", "--help"] {
        for (kind, expected) in [(ErrorKind::BrokenPipe, 0), (ErrorKind::StorageFull, 1)] {
            let (stdout, mut stderr) = (FailingOutput(kind), Vec::new());
            let status = exit_status(arguments(line), LOG.as_bytes(), stdout, &mut stderr);
            assert_eq!((status, stderr.is_empty()), (expected, expected == 0));
        }
    }
}
