//! Points the source at the shim and at the model of reclamation, with no need for `RUSTFLAGS`.

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    println!("cargo::rustc-cfg=waycache_loom");
    println!("cargo::rustc-cfg=waycache_shim");
}
