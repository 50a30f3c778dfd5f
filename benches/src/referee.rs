//! Repeats the rounds in which the host did not run two cores together.
//!
//! A busy host runs virtual cores in turns. Threads then never contend, and a ratio measures
//! something else. The referee never sees a round's results, so it cannot favour a cache.

use std::fmt;
use std::sync::Mutex;

use crate::rally;

/// What became of the rounds on several threads.
#[derive(Clone, Copy, Default, Debug, PartialEq)]
pub struct Rulings {
    /// Rounds that were thrown away and run again.
    pub repeated: usize,
    /// Rounds that should have been, but were kept because the repeats had run out.
    pub doubtful: usize,
}

impl fmt::Display for Rulings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.repeated)?;
        match self.doubtful {
            0 => Ok(()),
            doubtful => write!(f, " ({doubtful} more kept in doubt)"),
        }
    }
}

/// Checks the cores before and after each round.
pub struct Referee {
    cores_run_together: Box<dyn Fn() -> bool + Sync>,
    rulings: Mutex<Rulings>,
}

impl Default for Referee {
    fn default() -> Self {
        Self::asking(rally::cores_run_together)
    }
}

impl Referee {
    /// A referee with another check than the real one.
    pub fn asking(cores_run_together: impl Fn() -> bool + Sync + 'static) -> Self {
        Self {
            cores_run_together: Box::new(cores_run_together),
            rulings: Mutex::default(),
        }
    }

    /// The results of `rounds` calls of `play`, for which it makes up to `repeats` more.
    pub fn judge<T>(
        &self,
        rounds: usize,
        mut repeats: usize,
        mut play: impl FnMut() -> T,
    ) -> Vec<T> {
        let mut kept = Vec::new();
        let mut before = (self.cores_run_together)();
        while kept.len() < rounds {
            let result = play();
            let after = (self.cores_run_together)();
            let sound = before && after;
            before = after;
            let mut rulings = self.rulings.lock().unwrap();
            if sound || repeats == 0 {
                rulings.doubtful += usize::from(!sound);
                kept.push(result);
            } else {
                rulings.repeated += 1;
                repeats -= 1;
            }
        }
        kept
    }

    /// The rulings since this was last called.
    pub fn take_rulings(&self) -> Rulings {
        std::mem::take(&mut self.rulings.lock().unwrap())
    }
}
