//! Whether two names, or a name and a standard stream, are the same file.

use std::fs::Metadata;
use std::path::{Path, PathBuf};

/// Equal for all names of one file.
#[derive(PartialEq, Eq)]
pub enum Place {
    #[cfg_attr(not(unix), expect(dead_code))]
    Inode { device: u64, number: u64 },
    /// For a file that does not exist yet, or on a system without inodes.
    Path(PathBuf),
}

impl Place {
    /// `None` for a device or a pipe, which holds nothing that could be replaced.
    pub fn of(path: &Path) -> Option<Self> {
        match path.metadata() {
            Ok(file) if !file.is_file() => None,
            Ok(file) => Self::inode(&file).or_else(|| path.canonicalize().ok().map(Self::Path)),
            Err(_) => {
                let path = std::path::absolute(path).ok()?;
                Some(Self::Path(path.parent()?.canonicalize().ok()?.join(path.file_name()?)))
            }
        }
    }

    /// The files that standard output and error, and input if it is read, have been redirected to.
    pub fn of_standard_streams(reads_input: bool) -> impl Iterator<Item = Self> {
        let names = ["/dev/stdout", "/dev/stderr"].into_iter().chain(reads_input.then_some("/dev/stdin"));
        names.filter_map(|name| Self::of(Path::new(name)))
    }

    #[cfg(unix)]
    fn inode(file: &Metadata) -> Option<Self> {
        use std::os::unix::fs::MetadataExt;
        Some(Self::Inode { device: file.dev(), number: file.ino() })
    }

    #[cfg(not(unix))]
    fn inode(_: &Metadata) -> Option<Self> {
        None
    }
}
