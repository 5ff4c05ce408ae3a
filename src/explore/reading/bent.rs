//! The tops of a term that its followers have straightened. A funnel may have none without them.

use nalgebra::DVector;

use super::newton::Site;
use super::objective::Objective;
use super::search::tops;
use crate::explore::explorer::Explorer;
use crate::failure::Result;
use crate::problem::Problem;
use crate::problem::reading::followers;

pub struct Bent {
    pub followers: Vec<usize>,
    pub anchors: Vec<f64>,
    pub objective: Objective,
    pub sites: Vec<Site>,
}

impl Bent {
    /// All components share the followers, so the formula must be one smooth term.
    pub fn may_be(problem: &Problem) -> bool {
        let (terms, is_formula) = (&problem.plain.terms().all, !problem.is_black_box());
        is_formula && terms.iter().filter(|term| !term.is_nested).count() == 1 && terms[0].margins() == 0
    }

    /// If that leaves one plain top. The followers' curvature is taken at `anchor`, or else at 0.
    pub fn find(
        term: &Objective,
        explorer: &mut Explorer,
        anchor: Option<&DVector<f64>>,
        seed: u64,
    ) -> Result<Option<Self>> {
        let followers = followers(&term.program);
        if followers.is_empty() {
            return Ok(None);
        }
        let anchors = Vec::from_iter(
            followers
                .iter()
                .map(|&place| anchor.map(|own| own[place]).filter(|&own| (own as f32).is_normal()).unwrap_or(0.0)),
        );
        let objective = term.followed(&followers, &anchors);
        let sites = tops(&objective, explorer, seed, 0)?.sites;
        Ok(matches!(&sites[..], [only] if !only.is_on_a_ridge).then_some(Self { followers, anchors, objective, sites }))
    }
}
