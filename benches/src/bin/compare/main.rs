//! Compares waycache with other caches, and prints Markdown tables.

mod options;
mod rows;
mod throughput;

use clap::Parser;

use options::Options;

/// Compares waycache with other caches, and prints Markdown tables.
#[derive(Parser)]
struct Cli {
    #[command(flatten)]
    options: Options,
}

fn main() {
    exit_on_any_panic();
    throughput::run(&Cli::parse().options);
}

/// Otherwise the rest of a crew would wait for ever for the thread that panicked.
fn exit_on_any_panic() {
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        report(panic);
        std::process::exit(101);
    }));
}

fn threads(count: usize) -> String {
    format!("{count} thread{}", if count == 1 { "" } else { "s" })
}
