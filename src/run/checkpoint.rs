//! The checkpoint file: a magic line, a version, then frames of (length, CRC-32, postcard bytes).
//!
//! The first frame is the `Head`; each of the others is a finished row of a sweep. A new file is written beside the
//! old one and renamed over it, so there is a whole one at every moment. Under MPI the first rank writes, and all read.

use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::Settings;
use super::state::State;
use crate::backend::cluster::Cluster;
use crate::error::{Error, Result};
use crate::estimate::{Estimate, TracePoint};
use crate::graph::Precision;
use crate::method::markov::Snapshot;

const MAGIC: &[u8; 22] = b"montegrate checkpoint\n";
/// Any change to `Head`, `State`, `Estimate` or what they hold needs a new version, and a reader for this one.
const VERSION: u32 = 1;
const USUAL_INTERVAL: f64 = 2.0;

type Row = Result<Estimate, String>;
type States = Vec<(u64, State)>;

#[derive(Serialize, Deserialize)]
struct Head {
    identity: String,
    seed: Option<u64>,
    rows: u64,
    /// Unfinished points, or the one point of a single run.
    states: States,
    /// For a mean under a weight, the point after the finished rows.
    chains: Option<ChainState>,
}

#[derive(Serialize, Deserialize)]
pub struct ChainState {
    pub snapshot: Snapshot,
    pub precision: Precision,
    pub used: u64,
    pub seconds: f64,
    pub trace: Vec<TracePoint>,
}

pub struct Checkpoint {
    path: PathBuf,
    head: Head,
    cluster: Cluster,
    /// Where the rows start in the file.
    rows_start: u64,
    /// Frames that the file does not have yet.
    new_rows: Vec<u8>,
    interval: Duration,
    due: Instant,
}

fn frame(value: &impl Serialize) -> Vec<u8> {
    let bytes = postcard::to_stdvec(value).unwrap_or_default();
    [&(bytes.len() as u32).to_le_bytes()[..], &crc32fast::hash(&bytes).to_le_bytes(), &bytes].concat()
}

fn read_word(reader: &mut impl Read) -> Option<u32> {
    let mut bytes = [0; 4];
    reader.read_exact(&mut bytes).ok().map(|()| u32::from_le_bytes(bytes))
}

fn read_frame<T: DeserializeOwned>(reader: &mut impl Read) -> Option<T> {
    let (length, sum, mut bytes) = (read_word(reader)?, read_word(reader)?, Vec::new());
    reader.take(length.into()).read_to_end(&mut bytes).ok()?;
    (bytes.len() == length as usize && crc32fast::hash(&bytes) == sum).then(|| postcard::from_bytes(&bytes).ok())?
}

impl Checkpoint {
    /// Reads and checks the whole file, if there is one. A file that is refused is not touched.
    pub fn open(path: &Path, identity: String, settings: &Settings, cluster: Cluster) -> Result<Self> {
        let head = Head { identity, seed: None, rows: 0, states: Vec::new(), chains: None };
        let interval = Duration::try_from_secs_f64(settings.checkpoint_seconds.unwrap_or(USUAL_INTERVAL).min(1e9))
            .unwrap_or_default();
        let mut checkpoint = Self {
            path: path.into(),
            head,
            cluster,
            rows_start: 0,
            new_rows: Vec::new(),
            interval,
            due: Instant::now() + interval,
        };
        cluster.all_or_none(checkpoint.load(settings.seed))?;
        let seen = cluster.gather(Ok((checkpoint.head.seed, checkpoint.head.rows)))?;
        if seen.iter().any(|other| *other != seen[0]) {
            return Err(checkpoint.refusal("is not the same on every rank; put it on a shared file system"));
        }
        Ok(checkpoint)
    }

    fn refusal(&self, cause: &str) -> Error {
        Error::input(format!(
            "the checkpoint {} {cause}. It was left as it is; to start afresh, remove it or name another file",
            self.path.display()
        ))
    }

    fn load(&mut self, seed: Option<u64>) -> Result<()> {
        let mut reader = match File::open(&self.path) {
            Ok(file) => BufReader::new(file),
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(()),
            Err(error) => return Err(self.refusal(&format!("cannot be read: {error}"))),
        };
        let damaged = || self.refusal("is damaged");
        let mut magic = [0; MAGIC.len()];
        if reader.read_exact(&mut magic).is_err() || magic != *MAGIC {
            return Err(self.refusal("is damaged, or is not a checkpoint"));
        }
        match read_word(&mut reader).ok_or_else(damaged)? {
            VERSION => {}
            other => {
                return Err(
                    self.refusal(&format!("has format version {other}, and this release reads up to {VERSION}"))
                );
            }
        }
        let head: Head = read_frame(&mut reader).ok_or_else(damaged)?;
        let rows_start = reader.stream_position().map_err(|_| damaged())?;
        if !(0..head.rows).all(|_| read_frame::<Row>(&mut reader).is_some()) || reader.bytes().next().is_some() {
            return Err(damaged());
        }
        if head.identity != self.head.identity || seed.is_some() && seed != head.seed {
            return Err(self.refusal("belongs to another problem, seed or settings"));
        }
        (self.head, self.rows_start) = (head, rows_start);
        Ok(())
    }

    pub fn seed(&self) -> Option<u64> {
        self.head.seed
    }

    /// Writes a new file at once, so that a path that will not do shows before any work is done.
    pub fn begin(&mut self, seed: u64) -> Result<()> {
        if self.head.seed.replace(seed).is_none() { self.save(Vec::new()) } else { Ok(()) }
    }

    fn old_rows(&self) -> io::Result<BufReader<File>> {
        let mut file = File::open(&self.path)?;
        file.seek(SeekFrom::Start(self.rows_start))?;
        Ok(BufReader::new(file))
    }

    /// The rows that the file had when it was opened.
    pub fn rows(&self) -> Result<impl Iterator<Item = Result<Row>>> {
        let mut reader =
            (self.head.rows > 0).then(|| self.old_rows()).transpose().map_err(|_| self.refusal("has vanished"))?;
        Ok((0..self.head.rows).map(move |_| {
            reader.as_mut().and_then(read_frame).ok_or_else(|| self.refusal("changed while it was read"))
        }))
    }

    pub fn state_of(&self, index: u64) -> Option<State> {
        self.head.states.iter().find(|state| state.0 == index).map(|state| state.1.clone())
    }

    pub fn chains(&self) -> Option<&ChainState> {
        self.head.chains.as_ref()
    }

    /// The next save writes them.
    pub fn hold_chains(&mut self, chains: ChainState) {
        self.head.chains = Some(chains);
    }

    pub fn add_row(&mut self, row: &Result<Estimate>) {
        self.new_rows.extend(frame(&row.as_ref().map_err(Error::to_string)));
        self.head.rows += 1;
        self.head.chains = None;
        let done = self.head.rows;
        self.head.states.retain(|state| state.0 >= done);
    }

    pub fn save_if_due(&mut self, states: impl FnOnce() -> States) -> Result<()> {
        if self.cluster.follow_first(Instant::now() >= self.due)? { self.save(states()) } else { Ok(()) }
    }

    /// Saves any rows that are not yet in the file.
    pub fn finish(&mut self) -> Result<()> {
        if self.new_rows.is_empty() { Ok(()) } else { self.save(Vec::new()) }
    }

    /// The states of other points, from an earlier run with other windows, are kept.
    pub fn save(&mut self, states: States) -> Result<()> {
        let start = Instant::now();
        self.head.states.retain(|old| states.iter().all(|new| new.0 != old.0));
        self.head.states.extend(states);
        let cluster = self.cluster;
        self.rows_start =
            cluster.on_first(|| self.write().map_err(|cause| Error::Write { path: self.path.clone(), cause }))?;
        self.new_rows.clear();
        // Saving never takes more than a twentieth of the time, unless it is asked for at every step.
        self.due = Instant::now()
            + if self.interval.is_zero() { self.interval } else { self.interval.max(20 * start.elapsed()) };
        Ok(())
    }

    fn write(&self) -> io::Result<u64> {
        let mut temporary = self.path.clone().into_os_string();
        temporary.push(".part");
        let head = [MAGIC, &VERSION.to_le_bytes()[..], &frame(&self.head)].concat();
        let written = File::create(&temporary).and_then(|file| {
            let mut writer = BufWriter::new(file);
            writer.write_all(&head)?;
            if self.rows_start > 0 && self.head.rows > 0 {
                io::copy(&mut self.old_rows()?, &mut writer)?;
            }
            writer.write_all(&self.new_rows)?;
            writer.into_inner()?.sync_all()?;
            std::fs::rename(&temporary, &self.path)
        });
        written.map(|()| head.len() as u64).inspect_err(|_| drop(std::fs::remove_file(&temporary)))
    }
}
