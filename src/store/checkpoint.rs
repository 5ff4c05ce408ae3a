//! The checkpoint file: a magic line, a version, then frames of (length, CRC-32, bytes).
//!
//! The first frame is the `Head`; each of the others is a finished row of a sweep. A new file is written beside the
//! old one and renamed over it, so there is a whole one at every moment. Under MPI the first rank writes, and all read.

use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use super::v2::{self, Head, Row, Unfinished};
use super::{READERS, Reader};
use crate::backend::cluster::Cluster;
use crate::estimate::Estimate;
use crate::failure::{Failure, Result};
use crate::record::Stored;

const MAGIC: &[u8; 22] = b"montegrate checkpoint\n";
/// Seconds between saves: usually, and at most, which a clock can still add. Unless saving is asked for at every step,
/// it takes no more than one part in so many of the time.
const INTERVALS: [f64; 2] = [2.0, 1e9];
const TIME_PER_SAVE: u32 = 20;

pub struct Checkpoint {
    path: PathBuf,
    head: Head,
    cluster: Cluster,
    /// The file's version, and where its rows start.
    version: usize,
    rows_start: u64,
    old_rows: u64,
    /// Frames that the file does not have yet.
    new_rows: Vec<u8>,
    interval: Duration,
    due: Instant,
}

fn frame(value: &impl Stored) -> Vec<u8> {
    let bytes = v2::encode(value);
    [&(bytes.len() as u32).to_le_bytes()[..], &crc32fast::hash(&bytes).to_le_bytes(), &bytes].concat()
}

fn read_word(file: &mut impl Read) -> Option<u32> {
    let mut bytes = [0; 4];
    file.read_exact(&mut bytes).ok().map(|()| u32::from_le_bytes(bytes))
}

fn read_frame<T: Stored>(file: &mut impl Read, reader: Reader) -> Option<T> {
    let (length, sum, mut bytes) = (read_word(file)?, read_word(file)?, Vec::new());
    file.take(length.into()).read_to_end(&mut bytes).ok()?;
    (bytes.len() == length as usize && crc32fast::hash(&bytes) == sum).then(|| T::load(&reader(&bytes)?))?
}

impl Checkpoint {
    /// Reads and checks the whole file, if there is one. A file that is refused is not touched.
    pub fn open(
        path: &Path,
        identity: String,
        seed: Option<u64>,
        seconds: Option<f64>,
        cluster: Cluster,
    ) -> Result<Self> {
        let (path, head) = (path.into(), Head { identity, seed: None, rows: 0, runs: Vec::new() });
        let interval =
            Duration::try_from_secs_f64(seconds.unwrap_or(INTERVALS[0]).min(INTERVALS[1])).unwrap_or_default();
        let (version, due, new_rows) = (READERS.len(), Instant::now() + interval, Vec::new());
        let mut checkpoint = Self { path, head, cluster, version, rows_start: 0, old_rows: 0, new_rows, interval, due };
        cluster.all_or_none(checkpoint.load(seed))?;
        let seen = cluster.gather(Ok((checkpoint.head.seed, checkpoint.head.rows)))?;
        if seen.iter().any(|other| *other != seen[0]) {
            return Err(checkpoint.refusal("is not the same on every rank; put it on a shared file system"));
        }
        Ok(checkpoint)
    }

    fn refusal(&self, cause: &str) -> Failure {
        let advice = "It was left as it is; to start afresh, remove it or name another file";
        Failure::input(format!("the checkpoint {} {cause}. {advice}", self.path.display()))
    }

    fn load(&mut self, seed: Option<u64>) -> Result<()> {
        let mut file = match File::open(&self.path) {
            Ok(file) => BufReader::new(file),
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(()),
            Err(error) => return Err(self.refusal(&format!("cannot be read: {error}"))),
        };
        let (damaged, mut magic) = (|| self.refusal("is damaged"), [0; MAGIC.len()]);
        if file.read_exact(&mut magic).is_err() || magic != *MAGIC {
            return Err(self.refusal("is damaged, or is not a checkpoint"));
        }
        let version = read_word(&mut file).ok_or_else(damaged)? as usize;
        let Some(&[read_head, read_row]) = READERS.get(version.wrapping_sub(1)) else {
            return Err(
                self.refusal(&format!("has format version {version}, and this release reads up to {}", READERS.len()))
            );
        };
        let head: Head = read_frame(&mut file, read_head).ok_or_else(damaged)?;
        let rows_start = file.stream_position().map_err(|_| damaged())?;
        if !(0..head.rows).all(|_| read_frame::<Row>(&mut file, read_row).is_some()) || file.bytes().next().is_some() {
            return Err(damaged());
        }
        if head.identity != self.head.identity || seed.is_some() && seed != head.seed {
            return Err(self.refusal("belongs to another problem, seed or settings"));
        }
        (self.version, self.rows_start, self.old_rows, self.head) = (version, rows_start, head.rows, head);
        Ok(())
    }

    pub fn seed(&self) -> Option<u64> {
        self.head.seed
    }

    /// Writes a new file at once, so that a path that will not do shows before any work is done.
    pub fn begin(&mut self, seed: u64) -> Result<()> {
        if self.head.seed.replace(seed).is_none() { self.commit() } else { Ok(()) }
    }

    fn at_rows(&self) -> io::Result<BufReader<File>> {
        let mut file = File::open(&self.path)?;
        file.seek(SeekFrom::Start(self.rows_start)).map(|_| BufReader::new(file))
    }

    fn old_rows(&self) -> impl Iterator<Item = Option<Row>> {
        let mut file = self.at_rows().ok();
        (0..self.old_rows).map(move |_| read_frame(file.as_mut()?, READERS[self.version - 1][1]))
    }

    /// The rows that the file has.
    pub fn rows(&self) -> impl Iterator<Item = Result<Result<Estimate>>> {
        self.old_rows().map(|row| row.map(Row::outcome).ok_or_else(|| self.refusal("changed while it was read")))
    }

    /// The state of this point's run, if it was under way.
    pub fn run<T: Stored>(&self, index: u64) -> Result<Option<T>> {
        let unknown = || self.refusal("has a method or a change of variable that this release does not know");
        let found = self.head.runs.iter().find(|run| run.index == index);
        found.map(|run| v2::decode(&run.state.0).and_then(|value| T::load(&value)).ok_or_else(unknown)).transpose()
    }

    pub fn add_row(&mut self, row: &Result<Estimate>) {
        self.new_rows.extend(frame(&Row::of(row)));
        self.head.rows += 1;
        self.head.runs.retain(|run| run.index >= self.head.rows);
    }

    pub fn save_if_due<'s, T: Stored + 's>(&mut self, states: impl Iterator<Item = (u64, &'s T)>) -> Result<()> {
        if self.cluster.follow_first(Instant::now() >= self.due)? { self.save(states) } else { Ok(()) }
    }

    /// Saves any rows that are not yet in the file.
    pub fn finish(&mut self) -> Result<()> {
        if self.new_rows.is_empty() { Ok(()) } else { self.commit() }
    }

    /// The states of other points, from an earlier run with other windows, are kept.
    pub fn save<'s, T: Stored + 's>(&mut self, states: impl Iterator<Item = (u64, &'s T)>) -> Result<()> {
        let start = Instant::now();
        for (index, state) in states {
            self.head.runs.retain(|old| old.index != index);
            self.head.runs.push(Unfinished { index, state: v2::Encoded(v2::encode(state)) });
        }
        self.commit()?;
        self.due =
            Instant::now() + self.interval.max(u32::from(!self.interval.is_zero()) * TIME_PER_SAVE * start.elapsed());
        Ok(())
    }

    fn commit(&mut self) -> Result<()> {
        let write = || self.write().map_err(|cause| Failure::Write { path: self.path.clone(), cause });
        (self.rows_start, self.version, self.old_rows) = (self.cluster.on_first(write)?, READERS.len(), self.head.rows);
        self.new_rows.clear();
        Ok(())
    }

    fn write(&self) -> io::Result<u64> {
        let mut temporary = self.path.clone().into_os_string();
        temporary.push(".part");
        let head = [MAGIC, &(READERS.len() as u32).to_le_bytes()[..], &frame(&self.head)].concat();
        let written = File::create(&temporary).and_then(|file| {
            let mut writer = BufWriter::new(file);
            writer.write_all(&head)?;
            if self.version < READERS.len() {
                self.old_rows()
                    .try_for_each(|row| writer.write_all(&frame(&row.ok_or(io::ErrorKind::InvalidData)?)))?;
            } else if self.old_rows > 0 {
                io::copy(&mut self.at_rows()?, &mut writer)?;
            }
            writer.write_all(&self.new_rows)?;
            writer.into_inner()?.sync_all()?;
            std::fs::rename(&temporary, &self.path)
        });
        written.map(|()| head.len() as u64).inspect_err(|_| drop(std::fs::remove_file(&temporary)))
    }
}
