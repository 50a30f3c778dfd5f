//! The misses that come only from keys falling unevenly into sets.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::io::Write;

use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

use crate::contender::{Contender, Setup};
use crate::{Failure, print_header};

const CAPACITY: usize = 65_536;
const LOAD_PERCENTAGES: [usize; 4] = [50, 75, 90, 100];
const WAYS: [usize; 4] = [8, 16, 32, 64];

/// Long enough that practically every key has been asked for.
const WARM_UP: usize = 16 * CAPACITY;
const MEASURED: usize = 16 * CAPACITY;

pub fn print(out: &mut impl Write) -> Result<(), Failure> {
    let ours = WAYS.map(|ways| (format!("{ways} ways"), Contender::Adaptive, Some(ways)));
    let peer = Contender::QuickCache;
    let columns = [&ours[..], &[(peer.name().to_string(), peer, None)]].concat();
    let titles = columns.iter().map(|(title, ..)| title.clone());
    print_header(out, ["working set".to_string()].into_iter().chain(titles))?;

    let mut random = SmallRng::seed_from_u64(0);
    for load in LOAD_PERCENTAGES {
        let working_set = (CAPACITY * load / 100) as u64;
        let keys: Vec<u64> = (0..WARM_UP + MEASURED)
            .map(|_| scatter(random.random_range(0..working_set)))
            .collect();
        write!(out, "| {load}% |")?;
        for &(_, contender, ways) in &columns {
            let setup = Setup {
                capacity: CAPACITY,
                ways,
                threads: 1,
                warm_up: WARM_UP,
            };
            write!(out, " {:.2} |", contender.hit_percentage(&keys, setup)?)?;
        }
        writeln!(out)?;
    }
    Ok(())
}

/// A fast hasher may spread consecutive integers more evenly than real keys.
fn scatter(key: u64) -> u64 {
    BuildHasherDefault::<DefaultHasher>::new().hash_one(key)
}
