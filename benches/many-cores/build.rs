//! Compiles the model's hooks. They are C, so that they are not instrumented themselves.

use std::env;
use std::process::Command;

const SOURCE: &str = "src/bin/model/coherence.c";

fn main() {
    println!("cargo::rerun-if-changed={SOURCE}");
    if env::var_os("CARGO_FEATURE_MODEL").is_none() {
        return;
    }
    let folder = env::var("OUT_DIR").expect("cargo names a folder");
    let object = format!("{folder}/coherence.o");
    let status = Command::new("cc")
        .args(["-O2", "-fPIE", "-Wall", "-c", SOURCE, "-o", &object])
        .status()
        .expect("the model needs a C compiler named cc");
    assert!(status.success(), "{SOURCE} does not compile");
    println!("cargo::rustc-link-arg-bin=model={object}");
}
