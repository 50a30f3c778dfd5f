//! The user's guides. Start with the [tour](crate) if the crate is new to you.
//!
//! # Other pages
//!
//! The guides are also Markdown files in the package's `docs` folder. These pages are only there:
//!
//! | File | Topic |
//! |---|---|
//! | `hit-ratio.md` | The default policy on real traces |
//! | `replay.md` | The hit ratio of your own log, by policy and size |
//! | `benchmarks.md` | Throughput, latency and memory beside the peers |
//! | `design.md`, `protocol.md`, `walkthrough.md`, `glossary.md` | How the cache works |
//! | `verification.md` | What is checked, how to run it, and what is not |

// A guide's links must work both as Markdown files and here. So a link that leaves its page is written as
// `[text][size.md#weight]`, and the end of the page defines that label as a relative path. Each module
// defines the same labels before the page does, and in Markdown the first definition wins.

/// The labels that lead to something other than a guide.
macro_rules! other_links {
    () => {
        "
[`Adaptive`]: crate::policy::Adaptive
[`Borrowed`]: crate::Borrowed
[`BuildError`]: crate::BuildError
[`Builder`]: crate::Builder
[`Cache`]: crate::Cache
[`Clock`]: crate::Clock
[`Op::Update`]: crate::Op::Update
[`Permit`]: crate::Permit
[`Pinned`]: crate::Pinned
[`Policy`]: crate::policy::Policy
[`RemovalCause`]: crate::RemovalCause
[`SetMapper`]: crate::SetMapper
[`Sizing::growing()`]: crate::policy::Sizing::growing
[`Stats`]: crate::Stats
[`load_timeout`]: crate::Builder::load_timeout
[`release_promptly`]: crate::Builder::release_promptly
[benchmarks.md]: crate::guide#other-pages
[hit-ratio.md]: crate::guide#other-pages
[replay.md]: crate::guide#other-pages
[verification.md]: crate::guide#other-pages
"
    };
}

/// Makes a module of each `docs/NAME.md`, given its summary and the headings that other guides link to.
macro_rules! guides {
    ($($(#[$attribute:meta])* $name:ident: $summary:literal, [$($anchor:literal),*];)*) => {
        macro_rules! guide_links {
            () => {
                concat!($(
                    "[", stringify!($name), ".md]: crate::guide::", stringify!($name), "\n",
                    $(
                        "[", stringify!($name), ".md#", $anchor, "]: ",
                        "crate::guide::", stringify!($name), "#", $anchor, "\n",
                    )*
                )*)
            };
        }

        $(
            $(#[$attribute])*
            #[doc = concat!($summary, "\n", other_links!(), guide_links!(), "\n")]
            #[doc = include_str!(concat!("../docs/", stringify!($name), ".md"))]
            pub mod $name {}
        )*

        /// A label that only the page defines would be a dead link here, and rustdoc would not warn of it.
        #[cfg(doctest)]
        #[doc = concat!(
            "```\nlet known = r\"", other_links!(), guide_links!(), "\";\n",
            "let pages = [", $("include_str!(\"../docs/", stringify!($name), ".md\"), ",)* "].concat();",
            r#"
for (label, _) in pages.lines().filter_map(|line| line.strip_prefix('[')?.split_once("]: ")) {
    assert!(known.contains(&format!("[{label}]: ")), "src/guide.rs does not define [{label}]");
}
```"#
        )]
        struct EveryLabelIsDefined;
    };
}

guides! {
    guarantees: "What is promised: progress, memory and panics.", ["memory", "releasing-promptly"];
    loading: "Loaders, permits, bulk loads, timeouts and refresh.", ["cycles", "refresh", "timeouts"];
    migrating: "Moving from moka, quick_cache or a locked LRU cache.", ["another-hasher"];
        operating: "Reading the profile, and what to alert on.", [];
    policies: "The built-in policies, writing your own, and placing keys.", ["growing", "placing-keys"];
    recipes: "Open files, entries in use, a backend that is down, and slow loads.", [
        "a-cache-of-open-files",
        "a-slow-load-that-survives-its-impatient-callers",
        "keeping-an-entry-while-it-is-in-use",
        "serving-the-old-value-while-the-backend-is-down"
    ];
        #[cfg(any(feature = "serde", not(doctest)))]
    restarts: "Saving a snapshot, and restoring it.", [];
    services: "Expiry, the listener and statistics.", ["listener"];
    size: "A capacity, a byte budget, no bound, and resizing.", ["capacity", "strict-caches", "weight"];
}
