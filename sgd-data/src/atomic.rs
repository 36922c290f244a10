//! Writing a file without a moment at which it is half written.

use std::fs::{File, Metadata, OpenOptions};
use std::io::{self, BufWriter, Seek, Write};
use std::path::{Path, PathBuf};

use crate::Error;

/// The longest chain of symbolic links, as in Linux.
const MAX_LINKS: usize = 40;

/// Writes a file so that it is either complete or as it was before.
///
/// The content goes to a temporary file beside the target, which then takes its name and permissions. A read-only
/// file is refused. Links stay links: a symbolic one is followed, and a file with several names is overwritten once
/// the content is complete. A device, a pipe or an open descriptor such as `/dev/stdout` is appended to.
pub fn write_atomically(
    path: impl AsRef<Path>,
    write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> Result<(), Error> {
    let path = path.as_ref();
    let written = resolve(path).and_then(|target| match target {
        // Opened again by name, these would get a position of their own, and be overwritten by what is printed next.
        Target::Descriptor(1) => buffered(io::stdout().lock(), write),
        Target::Descriptor(2) => buffered(io::stderr().lock(), write),
        Target::Path(target) if !target.exists() || target.is_file() => replace(&target, write),
        _ => buffered(OpenOptions::new().append(true).open(path)?, write),
    });
    written.map_err(Error::io(sgd_core::text::printable(&path.display().to_string())))
}

enum Target {
    Path(PathBuf),
    /// A file that this process has open.
    Descriptor(u32),
}

/// Follows symbolic links, also to a file that does not exist yet.
fn resolve(path: &Path) -> io::Result<Target> {
    let descriptors = Path::new("/dev/fd").canonicalize().ok();
    let mut path = std::path::absolute(path)?;
    for _ in 0..MAX_LINKS {
        let folder = path.parent().unwrap_or(&path).canonicalize()?;
        if Some(&folder) == descriptors.as_ref()
            && let Some(number) = path.file_name().and_then(|name| name.to_str()?.parse().ok())
        {
            return Ok(Target::Descriptor(number));
        }
        match path.read_link() {
            Ok(next) => path = folder.join(next),
            Err(_) => return Ok(Target::Path(path)),
        }
    }
    Err(io::Error::other("its symbolic links form a loop"))
}

fn buffered(out: impl Write, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> io::Result<()> {
    let mut out = BufWriter::new(out);
    write(&mut out).and_then(|()| out.flush())
}

fn replace(target: &Path, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> io::Result<()> {
    let existing = target.metadata().ok();
    if existing.as_ref().is_some_and(|existing| existing.permissions().readonly()) {
        return Err(io::Error::new(io::ErrorKind::PermissionDenied, "the file is read-only"));
    }
    // Renaming needs only the folder's permission, so the file's own is tested here.
    let opened = existing.as_ref().map(|_| OpenOptions::new().write(true).open(target)).transpose()?;
    // Unlike the default for temporary files, this gives the permissions of an ordinary new file.
    let mut temporary =
        tempfile::Builder::new().make_in(target.parent().unwrap_or(target), |path| File::create_new(path))?;
    if let Some(existing) = &existing {
        temporary.as_file().set_permissions(existing.permissions())?;
    }
    buffered(temporary.as_file(), write)?;
    if let Some(mut file) = opened.filter(|_| existing.as_ref().is_some_and(has_other_names)) {
        temporary.rewind()?;
        let length = io::copy(&mut temporary, &mut file)?;
        return file.set_len(length).and_then(|()| file.sync_all());
    }
    temporary.as_file().sync_all()?;
    temporary.persist(target).map(drop).map_err(|failure| failure.error)
}

#[cfg(unix)]
fn has_other_names(file: &Metadata) -> bool {
    std::os::unix::fs::MetadataExt::nlink(file) > 1
}

#[cfg(not(unix))]
fn has_other_names(_: &Metadata) -> bool {
    false
}

#[cfg(test)]
mod tests {
    use super::*;

    fn put(path: &Path, text: &str) -> Result<(), Error> {
        write_atomically(path, |out| out.write_all(text.as_bytes()))
    }

    #[test]
    fn a_failed_write_leaves_the_earlier_file_and_nothing_else() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("model.json");
        put(&path, "earlier").unwrap();
        let failure =
            write_atomically(&path, |out| out.write_all(&[0; 100_000]).and(Err(io::ErrorKind::StorageFull.into())));
        assert!(failure.unwrap_err().to_string().contains("model.json"));
        assert_eq!(std::fs::read(&path).unwrap(), b"earlier");
        assert_eq!(std::fs::read_dir(folder.path()).unwrap().count(), 1);
    }

    #[test]
    fn a_read_only_file_is_refused() {
        let file = tempfile::NamedTempFile::new().unwrap();
        put(file.path(), "earlier").unwrap();
        let mut permissions = file.path().metadata().unwrap().permissions();
        permissions.set_readonly(true);
        std::fs::set_permissions(file.path(), permissions).unwrap();
        assert!(put(file.path(), "later").unwrap_err().to_string().contains("read-only"));
        assert_eq!(std::fs::read(file.path()).unwrap(), b"earlier");
    }

    #[cfg(unix)]
    #[test]
    fn links_stay_links() {
        let folder = tempfile::tempdir().unwrap();
        let [file, soft, hard, circle] = ["file", "soft", "hard", "circle"].map(|name| folder.path().join(name));
        std::os::unix::fs::symlink("file", &soft).unwrap();
        put(&soft, "through a dangling link").unwrap();
        assert!(soft.is_symlink() && file.is_file());
        std::fs::hard_link(&file, &hard).unwrap();
        put(&hard, "shorter").unwrap();
        assert_eq!(std::fs::read(&file).unwrap(), b"shorter");
        std::os::unix::fs::symlink("circle", &circle).unwrap();
        assert!(put(&circle, "").unwrap_err().to_string().contains("loop"));
    }

    #[cfg(target_os = "linux")]
    #[test]
    fn an_open_descriptor_is_appended_to() {
        let mut log = tempfile::NamedTempFile::new().unwrap();
        log.write_all(b"earlier, ").unwrap();
        put(Path::new(&format!("/dev/fd/{}", std::os::fd::AsRawFd::as_raw_fd(&log))), "later").unwrap();
        assert_eq!(std::fs::read(log.path()).unwrap(), b"earlier, later");
    }
}
