//! What a build costs without a cache. It is taken off the others.

use waycache_build_cost::{keep, key, value};

fn main() {
    keep((key(), value()));
}
