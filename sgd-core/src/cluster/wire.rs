//! The bytes that travel, and how a reply shows which rows it is about. The other crates of sgd use it too.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::Error;
use crate::Result;
pub use crate::numerics::histogram::{Bin, Histogram};
use crate::numerics::random::hash;
use crate::pass::Question;

/// It rises with any change to what travels, other than a new kind of pass.
const PROTOCOL: u32 = 4;

/// The most bytes in a reply. Engines fail less clearly at about twice that.
const MAX_REPLY: usize = 1 << 30;

/// The first line of every message, in every release.
fn version() -> String {
    let passes = digest(Question::NAMES.concat().as_bytes()) >> 48;
    format!("sgd {} (protocol {PROTOCOL}.{passes:04x})\n", env!("CARGO_PKG_VERSION"))
}

/// A hash that is the same in every process.
pub fn digest(bytes: &[u8]) -> u64 {
    let (words, rest) = bytes.as_chunks();
    let last = rest.iter().fold(0, |word, &byte| word << 8 | u64::from(byte));
    words.iter().map(|&word| u64::from_le_bytes(word)).chain([last]).fold(bytes.len() as u64, hash)
}

pub(super) fn append<T: Serialize + ?Sized>(value: &T, bytes: &mut Vec<u8>) -> Result<()> {
    let sent = postcard::to_extend(value, bytes);
    sent.map_err(|error| Error::unsupported(format!("the model or a response cannot be serialised: {error}")))
}

pub(super) fn encode<T: Serialize + ?Sized>(value: &T) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    append(value, &mut bytes).map(|()| bytes)
}

pub(super) fn decode<'a, T: Deserialize<'a>>(bytes: &'a [u8]) -> Result<T> {
    postcard::from_bytes(bytes)
        .map_err(|error| Error::InvalidData(format!("a message between the driver and a worker is damaged: {error}")))
}

/// A message with this version.
pub fn seal<T: Serialize>(value: &T) -> Vec<u8> {
    let mut bytes = version().into_bytes();
    append(value, &mut bytes).expect("a message is plain data");
    bytes
}

/// What a message holds, if it has this version.
pub fn unseal<'a, T: Deserialize<'a>>(message: &'a [u8]) -> Result<T> {
    let ours = version();
    if let Some(body) = message.strip_prefix(ours.as_bytes()) {
        return decode(body);
    }
    let line = message.split(|&byte| byte == b'\n').next().filter(|line| line.starts_with(b"sgd ") && line.len() < 80);
    Err(Error::InvalidData(match line.map(String::from_utf8_lossy) {
        Some(theirs) => format!(
            "the driver and the workers must have the same version, but one has {} and another {theirs}",
            ours.trim_end()
        ),
        None => "a message between the driver and a worker is not one of sgd's".into(),
    }))
}

/// The count and the checksums of some rows.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Stamp {
    /// Their number.
    pub rows: usize,
    /// The same however they are ordered and partitioned.
    contents: u64,
    /// It changes if a row moves.
    places: u64,
}

impl Stamp {
    /// Counts a row, given the hash of its values.
    #[inline]
    pub fn add(&mut self, partition: usize, row: usize, values: u64) {
        self.merge(Self { rows: 1, contents: hash(0, values), places: hash(identity(partition, row), values) });
    }

    #[inline]
    fn merge(&mut self, other: Self) {
        self.rows += other.rows;
        self.contents = self.contents.wrapping_add(other.contents);
        self.places = self.places.wrapping_add(other.places);
    }

    /// Refuses other rows than those of an earlier job.
    pub fn require_rows_of(&self, earlier: &Self) -> Result<()> {
        let how = match self.rows == earlier.rows {
            true if self.contents == earlier.contents => return Ok(()),
            true => "some values are not what they were".into(),
            false => format!("there were {} rows, and then {}", earlier.rows, self.rows),
        };
        Err(Error::InvalidData(format!("the data changed between passes: {how}; {STORE_IT}")))
    }

    pub(super) fn require_places_of(&self, earlier: &Self) -> Result<()> {
        if self.places == earlier.places {
            return Ok(());
        }
        let problem = "the rows changed their order between passes, and random folds and weights follow it";
        Err(Error::InvalidData(format!("{problem}; {STORE_IT}")))
    }
}

const STORE_IT: &str = "write the table to storage, and fit what is read back";

/// Random bits that stand for a row. They decide whether it is sampled, and seed its fold and its bootstrap weights.
#[inline]
pub(super) fn identity(partition: usize, row: usize) -> u64 {
    hash(partition as u64, row as u64)
}

/// An error that can travel.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Failure {
    /// The partition and the row where the failing piece begins. Of several failures the earliest is kept.
    pub place: (usize, usize),
    /// Whether the request is at fault, and not the data.
    pub is_usage: bool,
    /// For the user.
    pub message: String,
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let is_usage = matches!(error, Error::Unsupported(_) | Error::InvalidParameter { .. });
        Self { place: (0, 0), is_usage, message: error.to_string() }
    }
}

impl From<Failure> for Error {
    fn from(Failure { is_usage, message, .. }: Failure) -> Self {
        if is_usage { Self::Unsupported(message) } else { Self::InvalidData(message) }
    }
}

/// What is found out about some rows, and can take in the same about others, in any order.
pub trait Mergeable: Serialize + DeserializeOwned {
    /// It fails if the two are not about the same question, or together pass a limit.
    fn merge(&mut self, other: Self) -> Result<(), Failure>;
}

impl<A: Mergeable> Mergeable for Result<A, Failure> {
    fn merge(&mut self, other: Self) -> Result<(), Failure> {
        let failure = match (&mut *self, other) {
            (Ok(own), Ok(other)) => own.merge(other).err(),
            (Err(own), Err(other)) => Some(other.min(own.clone())),
            (_, other) => other.err(),
        };
        failure.into_iter().for_each(|failure| *self = Err(failure));
        Ok(())
    }
}

impl<A: Mergeable> Mergeable for Vec<A> {
    fn merge(&mut self, other: Self) -> Result<(), Failure> {
        Error::require_length("the answers in a reply", self.len(), other.len())?;
        self.iter_mut().zip(other).try_for_each(|(own, other)| own.merge(other))
    }
}

impl<A: Mergeable> Mergeable for (Stamp, A) {
    fn merge(&mut self, other: Self) -> Result<(), Failure> {
        self.0.merge(other.0);
        self.1.merge(other.1)
    }
}

/// What some partitions say to a request.
pub type Reply<A> = Result<(Stamp, A), Failure>;

/// The reply of partitions that cannot answer, whatever they were asked.
pub fn refusal(failure: Failure) -> Vec<u8> {
    seal(&Reply::<()>::Err(failure))
}

/// The bytes of a reply.
pub fn reply<A: Mergeable>(reply: &Reply<A>) -> Vec<u8> {
    let bytes = seal(reply);
    if bytes.len() <= MAX_REPLY {
        return bytes;
    }
    let problem =
        "the sums of one pass take more than the limit of 1 GB; use fewer columns, clusters or crossed levels";
    refusal(Error::InvalidData(problem.into()).into())
}

/// The reply of all these partitions. That of none is empty.
pub fn merge<A: Mergeable>(replies: impl IntoIterator<Item = impl AsRef<[u8]>>) -> Vec<u8> {
    let mut total = None::<Reply<A>>;
    for bytes in replies.into_iter().filter(|bytes| !bytes.as_ref().is_empty()) {
        let next: Reply<A> = unseal(bytes.as_ref()).unwrap_or_else(|error| Err(error.into()));
        match &mut total {
            Some(total) => drop(total.merge(next)),
            None => total = Some(next),
        }
    }
    total.as_ref().map(reply).unwrap_or_default()
}

/// What a reply says. That of no partition is [`Error::NoRows`].
pub fn open<A: Mergeable>(reply: &[u8]) -> Result<(Stamp, A)> {
    if reply.is_empty() { Err(Error::NoRows) } else { Ok(unseal::<Reply<A>>(reply)??) }
}
