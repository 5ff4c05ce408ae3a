//! Randomised quasi-Monte Carlo, straight or through a trained VEGAS map.

use super::context::{Context, Outcome, Plan};
use super::planner::{Declaration, Density, Design, Planner};
use super::replicates::Replicates;
use super::vegas::Trainer;
use crate::backend::{Batch, Source};
use crate::failure::Result;
use crate::record::stored;
use crate::stats::Summary;

pub const QMC: Declaration = Declaration { options: &["replicates"], ..Declaration::of::<Qmc>(Design::Replicates) };
pub const VEGAS_QMC: Declaration = Declaration {
    has_map: true,
    adapts: true,
    follows_tails: true,
    options: &["bins", "iterations", "warmup", "damping", "load-grid", "replicates"],
    start: || Box::new(Qmc::through(Trainer::default())),
    ..QMC
};

#[derive(Clone, Default)]
pub struct Qmc {
    trainer: Option<Trainer>,
    replicates: Replicates,
}
stored!(Qmc { trainer: "trainer", replicates: "replicates" });

impl Qmc {
    pub fn through(trainer: Trainer) -> Self {
        Self { trainer: Some(trainer), replicates: Replicates::default() }
    }

    fn parts(&self, context: &Context) -> Vec<Batch> {
        vec![Batch {
            map: self.trainer.as_ref().and_then(|trainer| trainer.map.clone()),
            ..context.batch(Source::Sobol)
        }]
    }
}

impl Planner for Qmc {
    fn plan(&mut self, context: &mut Context) -> Result<Option<Plan>> {
        let training = self.trainer.as_mut().map_or(Ok(None), |trainer| trainer.plan(context))?;
        Ok(training.or_else(|| self.replicates.plan(context, self.parts(context))))
    }

    fn absorb(&mut self, context: &mut Context, outcome: &Outcome) -> Result<()> {
        match self.trainer.as_mut().filter(|trainer| !trainer.frozen) {
            Some(trainer) => trainer.absorb(context, outcome),
            None => self.replicates.absorb(context, outcome),
        }
        Ok(())
    }

    fn summaries(&self) -> Vec<Summary> {
        self.replicates.summaries()
    }

    fn layout(&self, context: &mut Context) -> Vec<Batch> {
        Replicates::layout(context, self.parts(context))
    }

    fn density(&self) -> Option<Density<'_>> {
        self.trainer.as_ref()?.density()
    }

    fn support(&self) -> Option<f64> {
        self.trainer.as_ref()?.support()
    }
}
