use std::io::{self, BufWriter, Write};
use std::path::Path;

use crate::Error;

/// Writes a file so that it is either complete or as it was before.
///
/// The content goes to a temporary file beside the target, which then takes its name. A symbolic link
/// is followed, and a device or pipe is written to directly.
pub fn write_atomically(
    path: impl AsRef<Path>,
    write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> Result<(), Error> {
    let path = path.as_ref();
    let replace = || {
        let existing = path.metadata().ok();
        if existing.as_ref().is_some_and(|existing| !existing.is_file()) {
            let mut device = BufWriter::new(std::fs::OpenOptions::new().write(true).open(path)?);
            return write(&mut device).and_then(|()| device.flush());
        }
        let target = path.canonicalize().or_else(|_| std::path::absolute(path))?;
        // Unlike the default for temporary files, this gives the permissions of an ordinary new file.
        let temporary = tempfile::Builder::new()
            .make_in(target.parent().unwrap_or(&target), |path| std::fs::File::create_new(path))?;
        let mut buffered = BufWriter::new(temporary.as_file());
        write(&mut buffered)?;
        buffered.into_inner()?.sync_all()?;
        existing.map_or(Ok(()), |existing| temporary.as_file().set_permissions(existing.permissions()))?;
        temporary.persist(&target).map(drop).map_err(|failure| failure.error)
    };
    replace().map_err(Error::io(path.display()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_failed_write_leaves_the_earlier_file_and_nothing_else() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("model.json");
        write_atomically(&path, |out| out.write_all(b"earlier")).unwrap();
        let failure =
            write_atomically(&path, |out| out.write_all(&[0; 100_000]).and(Err(io::ErrorKind::StorageFull.into())));
        assert!(failure.unwrap_err().to_string().contains("model.json"));
        assert_eq!(std::fs::read(&path).unwrap(), b"earlier");
        assert_eq!(std::fs::read_dir(folder.path()).unwrap().count(), 1);
    }
}
