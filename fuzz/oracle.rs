//! Lets a coverage-guided fuzzer write the scripts of `tests/oracle`:
//!
//! ```sh
//! cargo install cargo-fuzz
//! RUSTC_BOOTSTRAP=1 cargo fuzz run oracle -- -max_len=4000 -len_control=0 -max_total_time=3600
//! ```

#![no_main]
// The threads and the runner of seeds, which use the rest, are not compiled here.
#![allow(dead_code)]

#[path = "../tests/oracle/bytes.rs"]
mod bytes;
#[path = "../tests/oracle/calls/mod.rs"]
mod calls;
#[path = "../tests/oracle/keys.rs"]
mod keys;
#[path = "../tests/oracle/model/mod.rs"]
mod model;
#[path = "../tests/oracle/report.rs"]
mod report;
#[path = "../tests/oracle/script/mod.rs"]
mod script;
#[path = "../tests/oracle/settings.rs"]
mod settings;
#[path = "../tests/oracle/tracked.rs"]
mod tracked;

use std::sync::Arc;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let report = Arc::new(report::Report::default());
    script::run(script::Form::Mixed, input, &report);
    assert!(!report.has_failed(), "{}", report.findings());
});
