//! Standard input, which on a signal ends after its last whole line even if the writer is silent.
//!
//! A thread does the blocking reads. It also decompresses, since only the text has lines to end at.

use std::io::{self, Cursor, Read};
use std::sync::mpsc::{Receiver, RecvTimeoutError, SyncSender, sync_channel};
use std::time::Duration;

use crate::interrupt::is_requested;

/// As much as a pipe holds.
const CHUNK_BYTES: usize = 1 << 16;
/// How far the thread may read ahead of the parser.
const CHUNKS_AHEAD: usize = 4;
/// Past this length, bytes without a line break are passed on for the parser to judge.
const MAX_HELD_BYTES: usize = 1 << 20;
/// How long a silent writer can delay the answer to Ctrl-C.
const POLL: Duration = Duration::from_millis(50);
/// Ctrl-C also ends the writer, perhaps in mid-line and up to this long before the signal arrives here.
const SIGNAL_DELAY: Duration = Duration::from_millis(20);

pub fn open() -> impl Read + Send + 'static {
    let (sender, chunks) = sync_channel(CHUNKS_AHEAD);
    std::thread::spawn(move || {
        if let Err(error) = forward(&sender) {
            let _ = sender.send(Err(error));
        }
    });
    WholeLines { chunks, whole: Cursor::default(), partial: Vec::new() }
}

/// Standard input may be a file, which must not shrink while it is read.
#[cfg(unix)]
fn bytes() -> io::Result<impl Read + Send> {
    use std::os::fd::AsFd;
    Ok(sgd_data::Unshrinking::new(io::stdin().as_fd().try_clone_to_owned()?.into()))
}

#[cfg(not(unix))]
fn bytes() -> io::Result<impl Read + Send> {
    Ok(io::stdin())
}

/// Sends chunks until the input ends, or nobody listens.
fn forward(sender: &SyncSender<io::Result<Vec<u8>>>) -> io::Result<()> {
    let mut input = sgd_data::decompressed(bytes()?)?;
    loop {
        let mut chunk = vec![0; CHUNK_BYTES];
        match input.read(&mut chunk) {
            Ok(count) => chunk.truncate(count),
            Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
            Err(error) => return Err(error),
        }
        if chunk.is_empty() || sender.send(Ok(chunk)).is_err() {
            return Ok(());
        }
    }
}

/// Whether an input that stopped short did so because of Ctrl-C.
fn was_interrupted() -> bool {
    std::thread::sleep(SIGNAL_DELAY);
    is_requested()
}

struct WholeLines {
    chunks: Receiver<io::Result<Vec<u8>>>,
    /// What is ready to be read.
    whole: Cursor<Vec<u8>>,
    /// What follows it, up to where the input has come.
    partial: Vec<u8>,
}

impl WholeLines {
    /// Waits a while for more input, and returns how many of the held bytes can be passed on: `None` at the end.
    fn receive(&mut self) -> io::Result<Option<usize>> {
        match self.chunks.recv_timeout(POLL) {
            Ok(Ok(chunk)) => {
                self.partial.extend(chunk);
                Ok(Some(match self.partial.iter().rposition(|&byte| byte == b'\n' || byte == b'\r') {
                    Some(line_break) => line_break + 1,
                    None if self.partial.len() > MAX_HELD_BYTES => self.partial.len(),
                    None => 0,
                }))
            }
            // Compressed input that is cut short is an error to its decoder.
            Ok(Err(_)) if was_interrupted() => Ok(None),
            Ok(Err(error)) => Err(error),
            Err(RecvTimeoutError::Timeout) => Ok(Some(0)),
            Err(RecvTimeoutError::Disconnected) if self.partial.is_empty() || was_interrupted() => Ok(None),
            Err(RecvTimeoutError::Disconnected) => Ok(Some(self.partial.len())),
        }
    }
}

impl Read for WholeLines {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.whole.position() == self.whole.get_ref().len() as u64 && !is_requested() {
            let Some(ready) = self.receive()? else { break };
            let rest = self.partial.split_off(ready);
            self.whole = Cursor::new(std::mem::replace(&mut self.partial, rest));
        }
        self.whole.read(buffer)
    }
}
