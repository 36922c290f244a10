//! One run at a time on a model file that is resumed and saved again.

use std::fs::{File, TryLockError};
use std::ops::ControlFlow;
use std::path::Path;
use std::time::{Duration, Instant};

use crate::error::{Error, Result};

/// How long a run waits for its turn. Short runs queue up within it, and none hangs behind a stream that has no end.
const PATIENCE: Duration = Duration::from_secs(10);

/// How often it tries.
const POLL: Duration = Duration::from_millis(20);

/// The sole right to go on from a model file and replace it. Two runs that began from the same state would each save it
/// without the other's rows.
///
/// It is an advisory lock on the file, which ends with this value or with the process, and so leaves nothing behind.
#[derive(Debug)]
pub struct Claim(Option<File>);

impl Claim {
    /// Waits a while for any other run, and for as long as the observer allows. Read the file only after this.
    pub fn take(path: &Path, mut observer: impl FnMut() -> ControlFlow<()>) -> Result<Self> {
        let began = Instant::now();
        while began.elapsed() < PATIENCE {
            if let Some(claim) = Self::try_take(path) {
                return Ok(claim);
            }
            if observer().is_break() {
                return Err(Error::Interrupted);
            }
            std::thread::sleep(POLL);
        }
        Err(Error::Data(format!(
            "{} is in use by another run that resumes and saves it, so it is left alone; try again when that has ended",
            path.display()
        )))
    }

    /// `None` if it is another run's turn.
    fn try_take(path: &Path) -> Option<Self> {
        // A lock on Windows would keep this run out too. NFS locks only what is open for writing. A file that cannot be
        // opened so cannot be replaced either, and saving says why.
        let opened = (cfg!(unix) && path.is_file()).then(|| File::options().read(true).write(true).open(path));
        let Some(Ok(file)) = opened else { return Some(Self(None)) };
        match file.try_lock() {
            Ok(()) => has_name(&file, path).then_some(Self(Some(file))),
            Err(TryLockError::WouldBlock) => None,
            // This file system has no locks.
            Err(TryLockError::Error(_)) => Some(Self(None)),
        }
    }
}

/// Closing the file is not enough if the process has forked.
impl Drop for Claim {
    fn drop(&mut self) {
        if let Some(file) = &self.0 {
            let _ = file.unlock();
        }
    }
}

/// Whether an open file is still the one at a path. The run before may have saved a new one in its place.
#[cfg(unix)]
fn has_name(file: &File, path: &Path) -> bool {
    use std::os::unix::fs::MetadataExt;
    let [open, named] = [file.metadata(), path.metadata()].map(|file| file.ok().map(|file| (file.dev(), file.ino())));
    open == named
}

#[cfg(not(unix))]
fn has_name(_: &File, _: &Path) -> bool {
    true
}
