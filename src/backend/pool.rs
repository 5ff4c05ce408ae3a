//! A back end made of back ends: shares tiles among devices and ranks, and redoes what a failed device left.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError};

use super::cluster::Cluster;
use super::contest::{Contest, Event, Trial};
use super::gpu::KernelKey;
use super::threads::{in_parallel, spread};
use super::{
    Backend, Batch, Card, Device, DeviceInfo, DeviceKind, Fault, Forest, Incident, Log, Tally, Tick, Tiling, Walk,
    Work, hangs,
};
use crate::failure::{Failure, Result};
use crate::graph::{Precision, Program};
use crate::halt;

type Members = Vec<Arc<dyn Backend>>;

/// Points times cost for each thread that are worth starting a GPU for: about half a second.
const GPU_START_UP: f64 = 6e9;
/// With more outputs, a step's nodes would not fill even a small card, and their kernel takes seconds to compile.
const MOST_NODE_OUTPUTS: usize = 64;

/// Devices that are to get no more work.
#[derive(Default)]
struct Dropouts {
    /// Adapters, by index.
    adapters: Vec<Option<usize>>,
    /// Cards that have failed, which are not tried under another interface.
    cards: Vec<Card>,
    /// Whether another adapter may do better.
    any_failed: bool,
}

impl Dropouts {
    fn has(&self, backend: &dyn Backend) -> bool {
        backend.card().is_some_and(|card| self.cards.iter().any(|own| own.may_be(card)))
            || !self.adapters.is_empty() && self.adapters.contains(&backend.info().index)
    }
}

/// The devices of one run or sweep.
pub struct Pool {
    device: Device,
    members: Members,
    /// For `auto`, while the members are just the CPU.
    contest: Option<Contest>,
    dropouts: Dropouts,
    /// The ranks that share each batch's tiles.
    pub cluster: Cluster,
    log: Arc<Log>,
}

impl Pool {
    pub fn new(device: &Device, program: &Program, precision: Option<Precision>) -> Result<Self> {
        let members = device.backends(program)?;
        let mut refusals = members.iter().map(|member| member.refusal(program, precision.unwrap_or(Precision::F32)));
        if let Some(reason) = refusals.try_fold(Default::default(), |_, refusal| refusal) {
            return Err(Failure::input(reason));
        }
        let contest = device.challenger().filter(|_| program.external.is_none()).map(Contest::new);
        let (dropouts, log): (_, Arc<Log>) = Default::default();
        device.cluster.caution().into_iter().for_each(|caution| log.note(caution));
        Ok(Self { device: device.clone(), members, contest, dropouts, cluster: Cluster::ALONE, log })
    }

    /// The CPU of the same device, for work in f64 that checks this pool's.
    pub fn reference(&self) -> Self {
        let (device, cluster, log) = (self.device.reference(), self.cluster, self.log.clone());
        Self { members: vec![device.cpu_backend()], device, contest: None, dropouts: Dropouts::default(), cluster, log }
    }

    fn repays_a_gpu(&self, work: f64) -> bool {
        work > GPU_START_UP * self.threads() as f64
    }

    /// Whether so much work, in points times cost, would go to a hardware GPU if that were the faster.
    pub fn reaches_hardware(&self, work: f64) -> bool {
        self.members.iter().any(|member| member.card().is_some())
            || self.contest.is_some() && self.repays_a_gpu(work) && self.device.has_hardware()
    }

    /// Tells `auto` of the next step, by a batch or the chains of it and by its points, and of all the points that are sure
    /// to come, at this cost. It times a GPU once they would repay that.
    pub fn expect(
        &mut self,
        batch: Option<&Batch>,
        chains: Option<&Walk>,
        [step, ahead]: [f64; 2],
        cost: u64,
    ) -> Result<()> {
        let (is_worthy, cluster) = (self.repays_a_gpu(ahead * cost as f64), self.cluster);
        let precision = batch.map(|batch| batch.precision).or(chains.map(|walk| walk.precision));
        let (Some(contest), Some(precision)) = (&mut self.contest, precision) else { return Ok(()) };
        let event = Event { precision, is_chains: batch.is_none() };
        let starts = !contest.has(event) && !contest.is_open() && cluster.follow_first(is_worthy)?;
        let trial = || batch.cloned().map(Trial::Batch).or_else(|| chains.cloned().map(Trial::Chains));
        if let Some(trial) = starts.then(trial).flatten() {
            halt::unbroken(|| contest.start(trial, &*self.members[0], &self.log));
        }
        contest.expect(ahead, step);
        if cluster.size > 1 {
            contest.wait();
        }
        contest.settle(event, |own| cluster.gather(Ok(own)).unwrap_or(vec![[false, true]]));
        Ok(())
    }

    /// How often `auto` has moved work to a GPU, and whether it is timing one now.
    pub fn moves(&self) -> (usize, bool) {
        self.contest.as_ref().map_or((0, false), |contest| (contest.wins(), contest.is_open()))
    }

    /// The members that can run this, or else the first other device that can. `auto` keeps a rule's nodes on the CPU,
    /// since moving them takes longer than working them out.
    fn route(&self, program: &Program, precision: Precision, event: Option<Event>) -> Result<Members> {
        let able = |own: &Arc<dyn Backend>| !self.dropouts.has(&**own) && own.refusal(program, precision).is_none();
        let winner = self.contest.as_ref().zip(event).and_then(|(contest, event)| contest.winner(event));
        let members = winner.map_or(&self.members[..], std::slice::from_ref);
        let mut route: Members = members.iter().filter(|member| able(member)).cloned().collect();
        if route.is_empty() {
            let tries_adapters = self.dropouts.any_failed || program.wgsl().is_some() && self.has_dropouts();
            route.extend(self.device.substitutes(tries_adapters, program).find(able));
        }
        if route.is_empty() {
            let causes = Vec::from_iter(self.log.incidents().into_iter().map(|incident| incident.text)).join("; ");
            return Err(Failure::Device(
                format!("no device is left that can run this in {precision}: {causes}").into(),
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

    fn runners(&self, program: &Program, precision: Precision) -> Members {
        let has_won = |event: &Event| self.contest.as_ref().is_some_and(|contest| contest.winner(*event).is_some());
        let event = [false, true].map(|is_chains| Event { precision, is_chains }).into_iter().find(has_won);
        self.route(program, precision, event).unwrap_or_else(|_| self.members.clone())
    }

    /// What runs this program now.
    pub fn info(&self, program: &Program, precision: Precision) -> DeviceInfo {
        DeviceInfo::joined(self.runners(program, precision).iter().map(|backend| backend.info()).collect())
    }

    /// For a bug report, of each adapter that was asked for.
    pub fn reports(&self) -> Vec<serde_json::Value> {
        self.members.iter().filter_map(|member| member.report()).collect()
    }

    /// Whether a device has left its work to another.
    pub fn has_dropouts(&self) -> bool {
        !self.dropouts.adapters.is_empty() || !self.dropouts.cards.is_empty()
    }

    /// What has happened to devices on the way, on every rank that shares the tiles. `own` is what this one ran on.
    pub fn incidents(&self, own: &DeviceInfo) -> Result<Vec<Incident>> {
        self.contest.iter().flat_map(Contest::notes).for_each(|note| self.log.note(note));
        let mut ranks = self.cluster.gather(Ok((self.log.incidents(), own.kind, own.name.clone())))?.into_iter();
        let Some((mut all, first_kind, _)) = ranks.next() else { return Ok(Vec::new()) };
        let mut others: Vec<(Incident, Vec<String>)> = Vec::new();
        for (rank, (incidents, kind, name)) in (1..).zip(ranks) {
            let unlike = (kind != first_kind)
                .then(|| Incident { is_fault: false, text: format!("the device was {name} ({kind})") });
            for incident in incidents.into_iter().chain(unlike).filter(|incident| !all.contains(incident)) {
                match others.iter_mut().find(|known| known.0 == incident) {
                    Some(known) => known.1.push(rank.to_string()),
                    None => others.push((incident, vec![rank.to_string()])),
                }
            }
        }
        all.extend(others.into_iter().map(|(incident, ranks)| Incident {
            text: format!("on rank{} {}, {}", if ranks.len() > 1 { "s" } else { "" }, ranks.join(", "), incident.text),
            ..incident
        }));
        Ok(all)
    }

    fn heed_hangs(&mut self, program: &Program, params: &[f64]) {
        for (card, name) in hangs::forbidden(program, params) {
            let is_member = self.members.iter().any(|own| own.card().is_some_and(|own| own.may_be(&card)));
            if !self.dropouts.cards.iter().any(|own| own.may_be(&card)) {
                self.dropouts.cards.push(card);
                is_member.then(|| {
                    self.log.warn(format!("this function has hung {name} before, so it is not sent there again"))
                });
            }
        }
    }

    fn drop_out(&mut self, backend: &dyn Backend, fault: Fault, program: &Program, params: &[f64]) -> Result<()> {
        let DeviceInfo { name, index, .. } = backend.info();
        match fault {
            Fault::Fatal(error) => return Err(error),
            Fault::Device(_) => {
                self.dropouts.any_failed = true;
                self.dropouts
                    .cards
                    .extend(backend.card().inspect(|card| hangs::record(card, &name, program, params)).cloned());
            }
            Fault::Untrusted(_) | Fault::Unfit(_) => {}
        }
        fault.tell(&name, &self.log);
        self.dropouts.adapters.push(index);
        Ok(())
    }

    /// The tallies of these tiles. Those in f64 start at `doubles`.
    fn run(
        &mut self,
        batches: &[&Batch],
        tiling: &Tiling,
        own: Range<usize>,
        doubles: usize,
        tick: Tick,
    ) -> Result<Forest> {
        let (mut forest, mut done) = (Mutex::new(Forest::default()), 0);
        while let Some(gap) = forest.get_mut().unwrap_or_else(PoisonError::into_inner).first_gap(own.clone()) {
            halt::check()?;
            let tiles = gap.start..if gap.start < doubles { gap.end.min(doubles) } else { gap.end };
            let work = Work::new(batches, tiling, tiles, &forest);
            let Batch { program, params, precision, .. } = work.first_batch();
            self.heed_hangs(program, params);
            let event = Event { precision: *precision, is_chains: false };
            let route = self.route(program, *precision, Some(event))?;
            // A GPU that has just won takes over at once.
            let (contest, mut goes_on) = (self.contest.as_ref().filter(|_| self.cluster.size == 1), true);
            let outcomes = share(&route, &work, &self.log, &mut |points| {
                goes_on = goes_on && tick(done + points) && !halt::is_due();
                goes_on && !contest.is_some_and(Contest::is_due)
            });
            done += work.done();
            for (backend, outcome) in route.iter().zip(outcomes) {
                outcome.or_else(|fault| self.drop_out(&**backend, fault, program, params))?;
            }
            if !goes_on {
                return Err(Failure::Interrupted);
            }
            self.contest
                .iter_mut()
                .filter(|_| work.is_stopped())
                .for_each(|contest| contest.settle(event, |own| vec![own]));
        }
        Ok(forest.into_inner().unwrap_or_else(PoisonError::into_inner))
    }

    /// For each batch, a tally for each region.
    pub fn sample(&mut self, batches: &[&Batch], tick: Tick) -> Result<Vec<Vec<Tally>>> {
        // Tiles of one kernel can share a dispatch, so each batch takes the place of its kernel's first.
        let (mut firsts, mut order) = (HashMap::new(), Vec::from_iter(0..batches.len()));
        let is_double = |batch: usize| batches[batch].precision == Precision::F64;
        order.sort_by_cached_key(|&own| (is_double(own), *firsts.entry(KernelKey::of(batches[own])).or_insert(own)));
        let (tiling, Cluster { rank, size }) = (Tiling::new(batches, &order), self.cluster);
        let doubles = tiling.rows(0..tiling.count()).find(|row| is_double(row.0.batch));
        let (own, doubles) = (tiling.part(batches, rank, size), doubles.map_or(usize::MAX, |row| row.0.index));
        let outcome = self.run(batches, &tiling, own, doubles, &mut |points| tick(points * size as u64));
        let forest = self.cluster.gather(outcome)?.into_iter().reduce(|mut all, mut more| {
            all.join(&mut more);
            all
        });
        let regions = forest.and_then(|forest| forest.into_regions(tiling.count()));
        let mut regions = regions.ok_or_else(|| Failure::Device("a rank sent too few tiles".into()))?.into_iter();
        let mut tallies = vec![Vec::new(); batches.len()];
        order.into_iter().for_each(|own| tallies[own] = regions.by_ref().take(batches[own].regions.len()).collect());
        Ok(tallies)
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
        self.advance(walk, &mut |_| true)
    }

    /// A walk that may be long, and be stopped.
    pub fn advance(&mut self, walk: &Walk, tick: Tick) -> Result<Vec<Vec<f64>>> {
        // Unlike devices round differently, and all ranks must go on from the same numbers.
        let cluster = self.cluster;
        let states = cluster.gather(if cluster.rank == 0 {
            self.walk_alone(walk, tick)
        } else {
            halt::check().map(|()| Vec::new())
        });
        Ok(states?.swap_remove(0))
    }

    fn walk_alone(&mut self, walk: &Walk, tick: Tick) -> Result<Vec<Vec<f64>>> {
        let Walk { program, params, precision, .. } = walk;
        let event = (walk.steps > 1).then_some(Event { precision: *precision, is_chains: true });
        self.heed_hangs(program, params);
        loop {
            halt::check()?;
            let backend = self.route(program, *precision, event)?.swap_remove(0);
            match backend.walk(walk, &self.log, &mut |points| tick(points) && !halt::is_due()) {
                Ok(states) => return Ok(states),
                Err(fault) => self.drop_out(&*backend, fault, program, params)?,
            }
        }
    }

    /// An evaluation of which each rank takes a part. If it `may_fail`, a closure's failure makes that part NaN.
    pub fn share(&mut self, walk: &Walk, may_fail: bool) -> Result<Vec<Vec<f64>>> {
        let (Cluster { rank, size }, outputs) = (self.cluster, walk.program.outputs.len());
        let part = (size > 1).then(|| walk.part(walk.walkers() * rank / size..walk.walkers() * (rank + 1) / size));
        let own = part.as_ref().unwrap_or(walk);
        let values = match self.walk_alone(own, &mut |_| true) {
            Err(Failure::Integrand(_)) if may_fail => Ok(vec![vec![f64::NAN; own.walkers()]; outputs]),
            outcome => outcome,
        };
        let join = |mut rows: Vec<Vec<f64>>, more: Vec<Vec<f64>>| {
            rows.iter_mut().zip(more).for_each(|(row, more)| row.extend(more));
            rows
        };
        Ok(self.cluster.gather(values)?.into_iter().reduce(join).unwrap_or_default())
    }

    /// The same for a rule's nodes. Those of a formula with many results are too few to repay a kernel.
    pub fn nodes(&mut self, walk: &Walk, may_fail: bool) -> Result<Vec<Vec<f64>>> {
        if walk.program.outputs.len() > MOST_NODE_OUTPUTS && self.has_adapter() {
            self.log.note("with so many results, the rule's nodes were worked out on the CPU".into());
            return self.reference().share(walk, may_fail);
        }
        self.share(walk, may_fail)
    }

    pub fn has_adapter(&self) -> bool {
        self.members.iter().any(|member| member.info().kind != DeviceKind::Cpu)
    }
}

/// Runs every back end of `route` on `work` at once, the first on this thread.
fn share(route: &[Arc<dyn Backend>], work: &Work, log: &Log, tick: Tick) -> Vec<Result<(), Fault>> {
    let other = |index: usize| route[1 + index].sample(work, log, &mut |_| true);
    let mut outcomes = spread(route.len() - 1, other, || route[0].sample(work, log, tick));
    outcomes.rotate_right(1);
    outcomes
}
