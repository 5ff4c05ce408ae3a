//! MPI ranks. Every rank runs the same host code on the same numbers, and they meet only to exchange results.

use std::time::Instant;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::failure::{Failure, Result};
use crate::halt;
use crate::message::Message;

#[derive(Debug, Clone, Copy)]
pub struct Cluster {
    pub rank: usize,
    pub size: usize,
}

impl Cluster {
    pub const ALONE: Self = Self { rank: 0, size: 1 };

    /// Every rank's value, in order of rank. If any has an error, all get one, so that none is left waiting.
    pub fn gather<T: Serialize + DeserializeOwned>(self, own: Result<T>) -> Result<Vec<T>> {
        if self.size == 1 {
            return Ok(vec![own?]);
        }
        let garbled =
            |error: postcard::Error| Failure::Device(format!("a message between ranks is garbled: {error}").into());
        let message = own.as_ref().map_err(|error| (!matches!(error, Failure::Interrupted)).then(|| error.message()));
        let messages = transport::exchange(&postcard::to_stdvec(&message).map_err(garbled)?)?;
        let decoded = messages.iter().map(|bytes| postcard::from_bytes(bytes).map_err(garbled));
        let all: Vec<Result<T, Option<Message>>> = decoded.collect::<Result<_>>()?;
        match all.iter().enumerate().find_map(|(rank, value)| Some((rank, value.as_ref().err()?.as_ref()?))) {
            Some((rank, _)) if rank == self.rank => own.map(|_| Vec::new()),
            Some((rank, cause)) => Err(Failure::Device(Message::from(format!("rank {rank} failed: ")) + cause.clone())),
            None => all.into_iter().map(|value| value.map_err(|_| Failure::Interrupted)).collect(),
        }
    }

    /// Whether any rank is to stop.
    pub fn is_late(self) -> Result<bool> {
        Ok(self.gather(Ok(halt::is_due()))?.contains(&true))
    }

    /// See `halt::stoppable`. A rank that is unwound tells the others at their next meeting, whichever that is. They meet on
    /// the way in and out too, so that all leave the same action.
    pub fn stoppable<T>(self, action: impl FnOnce() -> Result<T>) -> Result<T> {
        self.gather(Ok(()))?;
        match halt::stoppable(action) {
            Some(outcome) => self.all_or_none(Ok(outcome?)),
            None => self.all_or_none(Err(Failure::Interrupted)),
        }
    }

    /// The action's outcome, or `None` if the deadline cut it short. A cancelled run is still an error.
    pub fn in_time<T>(self, deadline: Option<Instant>, action: impl FnOnce() -> Result<T>) -> Result<Option<T>> {
        match halt::until(deadline, || self.stoppable(action)) {
            Err(Failure::Interrupted) if deadline.is_some() && !self.is_cancelled()? => Ok(None),
            outcome => outcome.map(Some),
        }
    }

    pub fn is_cancelled(self) -> Result<bool> {
        Ok(self.gather(Ok(halt::is_cancelled()))?.contains(&true))
    }

    /// For work that each rank does by itself, and that all must come out of alike. Only a lone rank can stop within it.
    pub fn in_step<T>(self, action: impl FnOnce() -> T) -> T {
        if self.size == 1 { action() } else { halt::under(None, action) }
    }

    /// What is amiss with the way that the program started MPI, if anything is.
    pub fn caution(self) -> Option<String> {
        (self.size > 1 && transport::forbids_threads()).then(|| {
            "MPI was started for a process of one thread, but sampling takes more; ask it for MPI_THREAD_FUNNELED"
                .into()
        })
    }

    /// This rank's own value, unless any rank has an error.
    pub fn all_or_none<T>(self, own: Result<T>) -> Result<T> {
        let mut kept = None;
        self.gather(own.map(|value| kept = Some(value)))?;
        kept.ok_or(Failure::Interrupted)
    }

    /// The first rank's value, on every rank.
    pub fn follow_first<T: Serialize + DeserializeOwned>(self, own: T) -> Result<T> {
        self.on_first(|| Ok(own))
    }

    /// Runs `action` on the first rank alone, and gives every rank the outcome.
    pub fn on_first<T: Serialize + DeserializeOwned>(self, action: impl FnOnce() -> Result<T>) -> Result<T> {
        let all = self.gather((self.rank == 0).then(action).transpose())?;
        all.into_iter().flatten().next().ok_or_else(|| Failure::Device("the first rank sent nothing".into()))
    }
}

#[cfg(feature = "cli")]
pub use transport::leave;
pub use transport::{join, local_rank};

#[cfg(feature = "mpi")]
mod transport {
    use mpi::Threading;
    use mpi::datatype::PartitionMut;
    use mpi::topology::SimpleCommunicator;
    use mpi::traits::{Communicator, CommunicatorCollectives};

    use super::{Cluster, Failure, Result};

    pub fn forbids_threads() -> bool {
        !mpi::environment::is_finalized() && mpi::environment::threading_support() == Threading::Single
    }

    /// Whether this thread may call MPI now.
    fn check() -> Result<()> {
        if mpi::environment::is_finalized() {
            return Err(Failure::input("MPI has been ended, and cannot be started again"));
        }
        let mut is_main = 0;
        // SAFETY: MPI has been started and not ended, and any thread may ask this.
        unsafe { mpi::ffi::MPI_Is_thread_main(&raw mut is_main) };
        if is_main == 0 && mpi::environment::threading_support() < Threading::Serialized {
            let seen = "only the thread that started MPI may call it; run there, or ask for MPI_THREAD_SERIALIZED";
            return Err(Failure::input(seen));
        }
        Ok(())
    }

    /// Starts MPI, unless the program has.
    pub fn join() -> Result<Cluster> {
        // `leave` ends it: a process that drops out by a panic must not wait for the others.
        std::mem::forget(mpi::initialize_with_threading(Threading::Serialized));
        check()?;
        let world = SimpleCommunicator::world();
        Ok(Cluster { rank: world.rank() as usize, size: world.size() as usize })
    }

    /// This rank's number among those on its machine.
    pub fn local_rank() -> usize {
        SimpleCommunicator::world().split_shared(0).rank() as usize
    }

    /// Ends MPI. After a failure that other ranks may not know of, it ends the whole job with that status.
    #[cfg(feature = "cli")]
    pub fn leave(failure: Option<u8>) {
        match failure {
            Some(status) => SimpleCommunicator::world().abort(status.into()),
            // SAFETY: `join` started MPI, and the caller makes no MPI call after this one.
            None => drop(unsafe { mpi::ffi::MPI_Finalize() }),
        }
    }

    pub fn exchange(own: &[u8]) -> Result<Vec<Vec<u8>>> {
        check()?;
        let world = SimpleCommunicator::world();
        let mut lengths = vec![0_u64; world.size() as usize];
        world.all_gather_into(&(own.len() as u64), &mut lengths[..]);
        let total = i32::try_from(lengths.iter().sum::<u64>())
            .map_err(|_| Failure::Device("a round's results pass MPI's 2 GiB".into()))?;
        let counts: Vec<i32> = lengths.iter().map(|&length| length as i32).collect();
        let starts: Vec<i32> = counts.iter().scan(0, |end, count| Some(std::mem::replace(end, *end + count))).collect();
        let mut all = vec![0_u8; total as usize];
        world.all_gather_varcount_into(own, &mut PartitionMut::new(&mut all[..], &counts[..], &starts[..]));
        Ok(starts
            .iter()
            .zip(&counts)
            .map(|(&start, &count)| all[start as usize..][..count as usize].to_vec())
            .collect())
    }
}

#[cfg(not(feature = "mpi"))]
mod transport {
    use super::{Cluster, Failure, Result};

    fn missing() -> Failure {
        Failure::input("this build has no MPI; install it with `--features mpi`")
    }

    pub fn join() -> Result<Cluster> {
        Err(missing())
    }

    pub fn local_rank() -> usize {
        0
    }

    pub fn forbids_threads() -> bool {
        false
    }

    #[cfg(feature = "cli")]
    pub fn leave(_failure: Option<u8>) {}

    pub fn exchange(_own: &[u8]) -> Result<Vec<Vec<u8>>> {
        Err(missing())
    }
}
