//! Makes src/support/sync.rs take its primitives from the `shim` crate.

fn main() {
    println!("cargo::rustc-cfg=waycache_shim");
    println!("cargo::rerun-if-changed=build.rs");
}
