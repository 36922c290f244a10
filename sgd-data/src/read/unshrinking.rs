//! A file that must not be cut short while it is read.

use std::fs::File;
use std::io::{self, Read};

/// Reads a file, and fails once that is shorter than it has been. Its early end would otherwise pass for the end of the
/// rows, or rows that were written since for the rest of them. A file may grow, and a pipe has no length.
#[derive(Debug)]
pub struct Unshrinking {
    file: File,
    /// In bytes, when it was last looked at.
    length: Option<u64>,
}

impl Unshrinking {
    /// From the file's present position and length.
    pub fn new(file: File) -> Self {
        let length = file.metadata().ok().filter(|metadata| metadata.is_file()).map(|metadata| metadata.len());
        Self { file, length }
    }
}

impl Read for Unshrinking {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.file.read(buffer)?;
        if let Some(before) = self.length {
            let now = self.file.metadata()?.len();
            if now < before {
                return Err(io::Error::other(format!(
                    "it shrank from {before} to {now} bytes while it was being read"
                )));
            }
            self.length = Some(now);
        }
        Ok(count)
    }
}
