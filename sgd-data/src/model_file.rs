use std::collections::BTreeMap;
use std::io::{Read, Write};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use serde_value::Value;
use sgd_core::text::printable;
use sgd_core::{Checkpoint, Path, Report};

use crate::{Backlog, Design, Error, write_atomically};

const FORMAT: &str = "sgd-model";
const VERSION: u64 = 2;
const MAX_BYTES: u64 = 4 << 30;

/// A fitted model as versioned JSON. `M` describes the family: `sgd_models::Family` in the files of the
/// command line, or any type of your own.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ModelFile<M> {
    format: String,
    version: u64,
    /// The family and its parameters.
    pub model: M,
    /// The formula, with its levels and knots.
    pub design: Design,
    /// The coefficients and their covariance. For a path, those at the lambda to predict with by default.
    pub fit: Report,
    /// The whole path, if one was fitted.
    pub path: Option<Path>,
    /// The state that an online fit resumes from.
    pub checkpoint: Option<Checkpoint>,
    /// The rows of an online fit that had too few to calibrate on.
    pub backlog: Option<Backlog>,
    /// Whatever else the writer needs in order to resume.
    pub settings: BTreeMap<String, String>,
}

/// A file whose model is still text. Its parser is large, and this way is compiled once, whatever the model.
type Contents = ModelFile<Box<RawValue>>;

/// What every version of the format starts with.
#[derive(Deserialize)]
struct Envelope {
    format: Option<serde_json::Value>,
    version: Option<serde_json::Value>,
}

impl<M> ModelFile<M> {
    /// With no path, checkpoint or settings.
    pub fn new(model: M, design: Design, fit: Report) -> Self {
        Self {
            format: FORMAT.into(),
            version: VERSION,
            model,
            design,
            fit,
            path: None,
            checkpoint: None,
            backlog: None,
            settings: BTreeMap::new(),
        }
    }
}

impl<M: Serialize> ModelFile<M> {
    /// Writes the file atomically. A model that could not be opened again is refused.
    pub fn save(&self, path: impl AsRef<std::path::Path>) -> Result<(), Error> {
        let text = self.checked_text(&printable(&path.as_ref().display().to_string()))?;
        write_atomically(path, |out| out.write_all(&text))
    }

    /// Writes what [`save`](Self::save) would to a stream.
    pub fn write(&self, out: &mut dyn Write) -> Result<(), Error> {
        let name = "the model";
        out.write_all(&self.checked_text(name)?).map_err(Error::io(name))
    }

    fn checked_text(&self, name: &str) -> Result<Vec<u8>, Error> {
        // Only its author can read an `M` back, so that part is searched instead.
        let is_model_finite = serde_value::to_value(&self.model).is_ok_and(|model| is_finite(&model));
        checked(serde_json::to_vec(self), is_model_finite)
            .map_err(|problem| Error::ModelFile { path: name.into(), problem: format!("not saved, because {problem}") })
    }
}

/// The text of a file, or why it must not be saved. JSON has no infinity or NaN. They are written as `null`, which does not
/// read back as a number.
fn checked(text: serde_json::Result<Vec<u8>>, is_model_finite: bool) -> Result<Vec<u8>, String> {
    const NOT_FINITE: &str = "the fit holds a value that is not finite; rescale the data";
    let mut text = text.map_err(|error| error.to_string())?;
    text.push(b'\n');
    if text.len() as u64 > MAX_BYTES {
        return Err("it is larger than the limit of 4 GiB".into());
    }
    if !is_model_finite {
        return Err(NOT_FINITE.into());
    }
    match serde_json::from_slice::<Contents>(&text) {
        Ok(_) => Ok(text),
        Err(error) if error.to_string().contains("null") => Err(NOT_FINITE.into()),
        Err(error) => Err(format!("it could not be opened again: {error}")),
    }
}

fn is_finite(value: &Value) -> bool {
    match value {
        Value::F32(number) => number.is_finite(),
        Value::F64(number) => number.is_finite(),
        Value::Option(Some(inner)) | Value::Newtype(inner) => is_finite(inner),
        Value::Seq(items) => items.iter().all(is_finite),
        Value::Map(fields) => fields.values().all(is_finite),
        _ => true,
    }
}

impl<M: DeserializeOwned> ModelFile<M> {
    /// Reads a file of this version or any earlier one, of at most 4 GiB.
    pub fn load(path: impl AsRef<std::path::Path>) -> Result<Self, Error> {
        let name = printable(&path.as_ref().display().to_string());
        Self::read(&name, std::fs::File::open(path).map_err(Error::io(&name))?)
    }

    /// Reads from a stream, with the name that messages give it.
    pub fn read(name: &str, mut reader: impl Read) -> Result<Self, Error> {
        let ModelFile { format, version: _, model, design, fit, path, checkpoint, backlog, settings } =
            read_contents(name, &mut reader)?;
        let model = serde_json::from_str(model.get()).map_err(|error| damaged(name, &error))?;
        Ok(Self { format, version: VERSION, model, design, fit, path, checkpoint, backlog, settings })
    }
}

fn damaged(name: &str, error: &serde_json::Error) -> Error {
    let cause = printable(&error.to_string().chars().take(300).collect::<String>());
    let problem = if error.is_eof() {
        "the model file is truncated".into()
    } else {
        format!("the model file is damaged: {cause}")
    };
    Error::ModelFile { path: name.into(), problem }
}

fn read_contents(name: &str, reader: &mut dyn Read) -> Result<Contents, Error> {
    let fail = |problem: String| Error::ModelFile { path: name.into(), problem };
    let foreign = || fail("this is not an sgd model file".into());
    // A data file given by mistake is refused before the rest of it is read.
    let (mut reader, mut bytes) = (reader.take(MAX_BYTES), Vec::new());
    reader.by_ref().take(4096).read_to_end(&mut bytes).map_err(Error::io(name))?;
    let start = if bytes.starts_with(b"\xef\xbb\xbf") { 3 } else { 0 };
    if bytes[start..].trim_ascii_start().first().is_some_and(|&first| first != b'{') {
        return Err(foreign());
    }
    reader.read_to_end(&mut bytes).map_err(Error::io(name))?;
    let envelope: Envelope = serde_json::from_slice(&bytes[start..]).map_err(|error| damaged(name, &error))?;
    match (
        envelope.format.is_some_and(|format| format == FORMAT),
        envelope.version.and_then(|version| version.as_u64()),
    ) {
        (false, _) => return Err(foreign()),
        // Version 2 only adds fields, whose defaults are what version 1 meant.
        (_, Some(1..=VERSION)) => {}
        (_, Some(newer)) if newer > VERSION => {
            return Err(fail(format!(
                "its format version {newer} is newer than this release reads (up to {VERSION}); upgrade sgd"
            )));
        }
        _ => return Err(fail("the model file is damaged: it has no valid version".into())),
    }
    let file: Contents = serde_json::from_slice(&bytes[start..]).map_err(|error| damaged(name, &error))?;
    let is_whole = file.design.is_consistent()
        && file.design.width() == file.fit.columns()
        && file.path.as_ref().is_none_or(|path| path.names() == file.fit.names());
    if is_whole {
        Ok(file)
    } else {
        Err(fail("the model file is damaged: its design does not match its coefficients".into()))
    }
}
