//! Ctrl-C, when there is a state to save.
//!
//! Otherwise the signal keeps its usual effect, which leaves nothing behind: the spool file has no name.

use std::io::{self, Cursor, Read};
use std::ops::ControlFlow;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{Receiver, RecvTimeoutError, sync_channel};
use std::time::Duration;

use sgd_analysis::Analysis;

use crate::failure::INTERRUPTED;

static REQUESTED: AtomicBool = AtomicBool::new(false);
/// Why the signal could not be caught.
static FAILURE: OnceLock<String> = OnceLock::new();

/// From now on, the first Ctrl-C asks the fit to stop, and a second one exits.
pub fn catch() {
    let installed = ctrlc::set_handler(|| {
        if REQUESTED.swap(true, Ordering::Relaxed) {
            std::process::exit(INTERRUPTED.into());
        }
    });
    if let Err(error) = installed {
        FAILURE.get_or_init(|| error.to_string());
    }
}

fn is_requested() -> bool {
    REQUESTED.load(Ordering::Relaxed)
}

/// Tells an analysis what became of the signal.
pub fn record(analysis: &mut Analysis) {
    if is_requested() {
        analysis.mark_interrupted();
    }
    if let Some(error) = FAILURE.get() {
        analysis.warn(format!("Ctrl-C would not have saved the fit: {error}"));
    }
}

/// Whether to go on.
pub fn flow() -> ControlFlow<()> {
    if is_requested() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
}

/// Standard input, which on Ctrl-C ends after its last whole line even if the writer is silent.
pub fn standard_input() -> impl Read + Send + 'static {
    let (sender, chunks) = sync_channel(4);
    std::thread::spawn(move || {
        loop {
            let mut chunk = vec![0; 1 << 16];
            let read = match io::stdin().read(&mut chunk) {
                Ok(0) => return,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                other => other,
            };
            if sender
                .send(read.map(|count| {
                    chunk.truncate(count);
                    chunk
                }))
                .is_err()
            {
                return;
            }
        }
    });
    Lines { chunks, whole: Cursor::default(), partial: Vec::new() }
}

struct Lines {
    chunks: Receiver<io::Result<Vec<u8>>>,
    whole: Cursor<Vec<u8>>,
    partial: Vec<u8>,
}

impl Read for Lines {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.whole.position() == self.whole.get_ref().len() as u64 && !is_requested() {
            let end = match self.chunks.recv_timeout(Duration::from_millis(50)) {
                Err(RecvTimeoutError::Timeout) => continue,
                Err(RecvTimeoutError::Disconnected) if self.partial.is_empty() => break,
                Err(RecvTimeoutError::Disconnected) => {
                    // Ctrl-C also ends the writer, perhaps in mid-line and just before the signal arrives here.
                    std::thread::sleep(Duration::from_millis(20));
                    if is_requested() { 0 } else { self.partial.len() }
                }
                Ok(chunk) => {
                    self.partial.extend(chunk?);
                    let line_end =
                        self.partial.iter().rposition(|&byte| byte == b'\n' || byte == b'\r').map_or(0, |at| at + 1);
                    if self.partial.len() > 1 << 20 && line_end == 0 { self.partial.len() } else { line_end }
                }
            };
            let rest = self.partial.split_off(end);
            self.whole = Cursor::new(std::mem::replace(&mut self.partial, rest));
        }
        self.whole.read(buffer)
    }
}
