//! How much memory there is, and refusing work that cannot fit in it.

use std::cell::Cell;
use std::time::{Duration, Instant};

use crate::error::{Error, Result};

/// What is assumed where the system does not say.
const UNKNOWN: usize = u32::MAX as usize;

fn number_in(path: &str, label: &str) -> Option<usize> {
    let text = std::fs::read_to_string(path).ok()?;
    text.lines().find_map(|line| line.strip_prefix(label)?.split_whitespace().next()?.parse().ok())
}

/// What the system and any container allow.
fn physical() -> Option<usize> {
    let limits = [
        number_in("/proc/meminfo", "MemAvailable:").map(|kibibytes| kibibytes.saturating_mul(1024)),
        number_in("/sys/fs/cgroup/memory.max", ""),
        number_in("/sys/fs/cgroup/memory/memory.limit_in_bytes", ""),
    ];
    limits.into_iter().flatten().min()
}

fn address_space() -> Option<usize> {
    number_in("/proc/self/limits", "Max address space")
}

/// The bytes that rows may take by default: half of what is available.
pub(crate) fn default_budget() -> usize {
    /// Asking the system takes longer than predicting a row, so an answer serves for this long.
    const FRESH: Duration = Duration::from_millis(50);
    thread_local!(static LATEST: Cell<Option<(Instant, usize)>> = const { Cell::new(None) });
    let latest = LATEST.get().filter(|(asked, _)| asked.elapsed() < FRESH);
    let latest = latest.unwrap_or_else(|| (Instant::now(), half_of_available()));
    LATEST.set(Some(latest));
    latest.1
}

fn half_of_available() -> usize {
    // Untouched address space counts against its limit too, and threads and the allocator reserve much of it.
    let limits = [physical(), address_space().map(|bytes| bytes / 3)];
    limits.into_iter().flatten().min().map_or(UNKNOWN, |available| available / 2)
}

/// Refuses `work` if it needs more bytes than are available, and then says what `remedy` there is.
pub(crate) fn require(bytes: usize, work: impl FnOnce() -> String, remedy: &str) -> Result<()> {
    /// Less than this is not worth asking the system about.
    const TRIFLE: usize = 64 << 20;
    let available = (bytes > TRIFLE).then(|| physical().into_iter().chain(address_space()).min()).flatten();
    match available {
        Some(available) if bytes > available => {
            let [needed, available] = [bytes, available].map(|bytes| bytes as f64 / 1e9);
            Err(Error::Data(format!(
                "{} would take about {needed:.1} GB of memory, and {available:.1} GB is available; {remedy}",
                work()
            )))
        }
        _ => Ok(()),
    }
}
