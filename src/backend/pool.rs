//! A back end made of back ends: shares tiles among devices and ranks, and redoes what a failed device left.

use std::collections::HashMap;
use std::sync::{Arc, OnceLock, PoisonError};

use super::cluster::Cluster;
use super::gpu::KernelKey;
use super::threads::in_parallel;
use super::{Backend, Batch, Device, DeviceInfo, DeviceKind, Fault, Tally, Tick, Tile, Walk, Work};
use crate::failure::{Failure, Result};
use crate::graph::{Precision, Program};

type Members = Vec<Arc<dyn Backend>>;

/// The devices of one run or sweep.
pub struct Pool {
    device: Device,
    members: Members,
    /// Whether `auto` may still move the work to a hardware GPU.
    may_upgrade: bool,
    /// The devices that failed, by index.
    failed: Vec<Option<usize>>,
    /// The ranks that share each batch's tiles.
    pub cluster: Cluster,
    /// What went wrong with devices on the way.
    pub incidents: Vec<String>,
}

impl Pool {
    pub fn new(device: &Device, program: &Program, precision: Option<Precision>) -> Result<Self> {
        let members = device.backends(program)?;
        let pool = Self {
            device: device.clone(),
            members,
            may_upgrade: device.is_auto(),
            failed: Vec::new(),
            cluster: Cluster::ALONE,
            incidents: Vec::new(),
        };
        let mut refusals =
            pool.members.iter().map(|member| member.refusal(program, precision.unwrap_or(Precision::F32)));
        match refusals.try_fold(Default::default(), |_, refusal| refusal) {
            Some(reason) => Err(Failure::input(reason)),
            None => Ok(pool),
        }
    }

    /// The CPU of the same device, for work in f64 that checks this pool's.
    pub fn reference(&self) -> Self {
        let (device, cluster) = (self.device.reference(), self.cluster);
        Self {
            members: vec![device.cpu_backend()],
            device,
            may_upgrade: false,
            failed: Vec::new(),
            cluster,
            incidents: Vec::new(),
        }
    }

    /// Tells `auto` how much work is coming, in points times cost, so that it opens a GPU when that repays the wait.
    pub fn expect(&mut self, work: f64, program: &Program) {
        // About half a second of one core.
        const GPU_START_UP: f64 = 6e9;
        if self.may_upgrade && !program.is_closure() && work > GPU_START_UP * self.device.thread_count() as f64 {
            self.may_upgrade = false;
            if let Some(gpu) = self.device.hardware_gpu() {
                self.members = vec![gpu];
            }
        }
    }

    /// The members that can run this, or else the first other device that can.
    fn route(&self, program: &Program, precision: Precision) -> Result<Members> {
        let able = |backend: &Arc<dyn Backend>| {
            self.failed.iter().all(|&index| index != backend.info().index)
                && backend.refusal(program, precision).is_none()
        };
        let mut route: Members = self.members.iter().filter(|member| able(member)).cloned().collect();
        if route.is_empty() {
            route.extend(self.device.substitutes(!self.failed.is_empty(), program).find(able));
        }
        if route.is_empty() {
            return Err(Failure::Device(
                format!("no device is left that can run this in {precision}: {}", self.incidents.join("; ")).into(),
            ));
        }
        Ok(route)
    }

    pub fn threads(&self) -> usize {
        self.device.thread_count()
    }

    pub fn lacks_f64(&self, program: &Program) -> bool {
        self.members.iter().all(|member| member.refusal(program, Precision::F64).is_some())
    }

    /// What runs this program now.
    pub fn info(&self, program: &Program, precision: Precision) -> DeviceInfo {
        let route = self.route(program, precision).unwrap_or_else(|_| self.members.clone());
        DeviceInfo::joined(route.iter().map(|backend| backend.info()).collect())
    }

    fn note_failure(&mut self, backend: &dyn Backend, fault: Fault) -> Result<()> {
        match fault {
            Fault::Fatal(error) => return Err(error),
            Fault::Device(cause) => {
                let DeviceInfo { name, index, .. } = backend.info();
                self.failed.push(index);
                self.incidents.push(format!("{name} failed ({cause}), so another device took over"));
            }
        }
        Ok(())
    }

    /// Fills `results` for the tiles in `mine`.
    fn run(
        &mut self,
        batches: &[&Batch],
        tiles: &[Tile],
        results: &[OnceLock<Tally>],
        mine: impl Iterator<Item = usize> + Clone,
        tick: Tick,
    ) -> Result<()> {
        // Tiles of one kernel can share a dispatch, so each batch takes the place of its kernel's first.
        let mut firsts = HashMap::new();
        let place = |(index, batch): (usize, &&Batch)| *firsts.entry(KernelKey::of(batch)).or_insert(index);
        let places: Vec<usize> = batches.iter().enumerate().map(place).collect();
        let mut done = 0;
        for precision in [Precision::F32, Precision::F64] {
            loop {
                let batch = |tile: usize| batches[tiles[tile].batch];
                let mut pending: Vec<usize> = mine
                    .clone()
                    .filter(|&tile| batch(tile).precision == precision && results[tile].get().is_none())
                    .collect();
                let Some(&first) = pending.first() else { break };
                pending.sort_by_key(|&tile| places[tiles[tile].batch]);
                let route = self.route(&batch(first).program, precision)?;
                let work = Work::new(batches, tiles, results, pending);
                let outcomes = share(&route, &work, &mut |points| tick(done + points));
                done += work.done();
                for incident in work.incidents.lock().unwrap_or_else(PoisonError::into_inner).drain(..) {
                    if !self.incidents.contains(&incident) {
                        self.incidents.push(incident);
                    }
                }
                for (backend, outcome) in route.iter().zip(outcomes) {
                    outcome.or_else(|fault| self.note_failure(&**backend, fault))?;
                }
                if work.is_stopped() {
                    return Err(Failure::Interrupted);
                }
            }
        }
        Ok(())
    }

    /// For each batch, a tally for each region.
    pub fn sample(&mut self, batches: &[&Batch], tick: Tick) -> Result<Vec<Vec<Tally>>> {
        let tiles = Tile::cut(batches);
        let mut results: Vec<OnceLock<Tally>> = tiles.iter().map(|_| OnceLock::new()).collect();
        let cluster = self.cluster;
        let mine = (cluster.rank..tiles.len()).step_by(cluster.size);
        let outcome = self.run(batches, &tiles, &results, mine, &mut |points| tick(points * cluster.size as u64));
        if cluster.size == 1 { outcome } else { exchange(cluster, outcome, &mut results) }?;

        let (mut tiles, mut results) = (&tiles[..], &mut results[..]);
        let parts = batches.iter().enumerate().map(|(index, batch)| {
            let own = ..tiles.partition_point(|tile| tile.batch == index);
            (batch, tiles.split_off(own).unwrap_or_default(), results.split_off_mut(own).unwrap_or_default())
        });
        let merged =
            in_parallel(parts.collect(), self.threads(), |(batch, tiles, results)| merge(batch, tiles, results));
        merged.into_iter().collect::<Option<_>>().ok_or_else(|| Failure::Device("a rank sent too few tiles".into()))
    }

    /// `task` of each item, with a pool for its short walks. They go side by side, unless ranks must take turns
    /// together or the walks `need_adapter`.
    pub fn each<T: Send, U: Send>(
        &mut self,
        items: Vec<T>,
        need_adapter: bool,
        task: impl Fn(T, &mut Self) -> U + Sync,
    ) -> Vec<U> {
        if items.len() < 2 || self.cluster.size > 1 || need_adapter {
            return items.into_iter().map(|item| task(item, self)).collect();
        }
        in_parallel(items, self.threads(), |item| task(item, &mut self.reference()))
    }

    /// A short walk, on the CPU if that can run it.
    pub fn evaluate(&mut self, walk: &Walk) -> Result<Vec<Vec<f64>>> {
        if walk.program.wgsl().is_some() { self.walk(walk) } else { self.reference().walk(walk) }
    }

    pub fn walk(&mut self, walk: &Walk) -> Result<Vec<Vec<f64>>> {
        let states = self.walk_alone(walk)?;
        // Unlike devices round differently, and all ranks must go on from the same numbers.
        self.cluster.follow_first(states)
    }

    fn walk_alone(&mut self, walk: &Walk) -> Result<Vec<Vec<f64>>> {
        loop {
            let backend = self.route(&walk.program, walk.precision)?.swap_remove(0);
            match backend.walk(walk) {
                Ok(states) => return Ok(states),
                Err(fault) => self.note_failure(&*backend, fault)?,
            }
        }
    }

    /// An evaluation of which each rank takes a part. If it `may_fail`, a closure's failure makes that part NaN.
    pub fn share(&mut self, walk: &Walk, may_fail: bool) -> Result<Vec<Vec<f64>>> {
        let (Cluster { rank, size }, outputs) = (self.cluster, walk.program.outputs.len());
        let part = (size > 1).then(|| walk.part(walk.walkers() * rank / size..walk.walkers() * (rank + 1) / size));
        let own = part.as_ref().unwrap_or(walk);
        let values = match self.walk_alone(own) {
            Err(Failure::Integrand(_)) if may_fail => Ok(vec![vec![f64::NAN; own.walkers()]; outputs]),
            outcome => outcome,
        };
        let join = |mut rows: Vec<Vec<f64>>, more: Vec<Vec<f64>>| {
            rows.iter_mut().zip(more).for_each(|(row, more)| row.extend(more));
            rows
        };
        Ok(self.cluster.gather(values)?.into_iter().reduce(join).unwrap_or_default())
    }

    pub fn has_adapter(&self) -> bool {
        self.members.iter().any(|member| member.info().kind != DeviceKind::Cpu)
    }
}

/// Fills in the other ranks' tiles.
fn exchange(cluster: Cluster, outcome: Result<()>, results: &mut [OnceLock<Tally>]) -> Result<()> {
    let own: Vec<Tally> = results.iter_mut().filter_map(OnceLock::take).collect();
    for (rank, tallies) in cluster.gather(outcome.map(|()| own))?.into_iter().enumerate() {
        results.iter_mut().skip(rank).step_by(cluster.size).zip(tallies).for_each(|(slot, tally)| *slot = tally.into());
    }
    Ok(())
}

/// A tally for each region, unless a tile is missing. Tiles merge in their own order, whoever ran them.
fn merge(batch: &Batch, tiles: &[Tile], results: &mut [OnceLock<Tally>]) -> Option<Vec<Tally>> {
    let mut regions: Vec<Tally> = Vec::with_capacity(batch.regions.len());
    for (tile, result) in tiles.iter().zip(results) {
        match regions.get_mut(tile.region) {
            Some(region) => region.merge(result.take()?, batch.source.spread()),
            None => regions.push(result.take()?),
        }
    }
    Some(regions)
}

/// Runs every back end of `route` on `work` at once, the first on this thread.
fn share(route: &[Arc<dyn Backend>], work: &Work, tick: Tick) -> Vec<Result<(), Fault>> {
    std::thread::scope(|scope| {
        let others: Vec<_> =
            route[1..].iter().map(|backend| scope.spawn(|| backend.sample(work, &mut |_| true))).collect();
        let first = route[0].sample(work, tick);
        let joined =
            others.into_iter().map(|other| other.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
        [first].into_iter().chain(joined).collect()
    })
}
