//! The interface to `coherence.c`, which tracks the cores that hold each cache line.

use std::slice;

use waycache_bench_common::turns::take_turns;
use waycache_many_cores::caches::Server;
use waycache_many_cores::requests::Request;

/// A set of cores is one word.
pub const MOST_CORES: usize = 64;

/// The offset of an instruction in this program, or 0 for none.
pub type Code = u32;

/// One cache line.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Line {
    address: u64,
    holders: u64,
    past_holders: u64,
    pub handovers: u32,
    pub transfers: u32,
    is_dirty: u32,
    pub last_writer: Code,
}

/// The transfers that one access paid for, of lines that another had written last.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Site {
    pub access: Code,
    pub writer: Code,
    pub transfers: u32,
}

unsafe extern "C" {
    fn model_enter(core: u32);
    fn model_leave();
    fn model_forget_lines();
    fn model_start_counting();
    fn model_lines(count: &mut usize) -> *const Line;
    fn model_sites(count: &mut usize) -> *const Site;
}

/// What the counted requests did.
pub struct Observed {
    pub requests: usize,
    /// The lines that moved.
    pub lines: Vec<Line>,
    pub sites: Vec<Site>,
}

/// Deals the requests round the cores. The first quarter settles who holds what, and is not counted.
///
/// # Safety
///
/// No two calls may overlap, since the model's tables have no lock.
pub unsafe fn observe(server: &Server, requests: &[Request], cores: usize) -> Observed {
    assert!(cores <= MOST_CORES);
    let uncounted = requests.len() / 4;
    // SAFETY: No thread is inside the model yet.
    unsafe { model_forget_lines() };
    take_turns(cores, requests.len(), |core, turn| {
        // The copy is on this thread's stack, so reading it moves no line.
        let request = [requests[turn]];
        // SAFETY: Turns never overlap, and each sees all that those before it did.
        unsafe {
            if turn == uncounted {
                model_start_counting();
            }
            model_enter(core as u32);
            server(&request);
            model_leave();
        }
    });
    let mut count = 0;
    // SAFETY: Each function returns a table and its length, and every thread has left the model.
    let (lines, sites) = unsafe {
        (
            slice::from_raw_parts(model_lines(&mut count), count),
            slice::from_raw_parts(model_sites(&mut count), count),
        )
    };
    assert!(
        !lines.is_empty(),
        "the build is not instrumented: run scripts/model-cores"
    );
    Observed {
        requests: requests.len() - uncounted,
        lines: Vec::from_iter(lines.iter().copied().filter(|line| line.transfers > 0)),
        sites: Vec::from_iter(sites.iter().copied().filter(|site| site.transfers > 0)),
    }
}
