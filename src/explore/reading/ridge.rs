//! Tells a top from a point on a bent ridge, such as a shell, whose Hessian knows nothing of the bend.

use nalgebra::{DMatrix, DVector};

use super::newton::Site;
use super::objective::Objective;
use crate::explore::explorer::{Explorer, transposed};
use crate::explore::spectrum::{eigenpairs, factorising};
use crate::failure::Result;
use crate::halt;

/// In nats: a normal density falls by ½ over a width. One that falls by more than this on both sides is narrower.
const STEEP: f64 = 4.0;
/// A width is halved up to so often.
const HALVINGS: i32 = 40;
/// In nats: climbs to one level ridge end within so much of each other (reading tests).
const LEVEL: f64 = 0.05;

/// For each column, whether the term falls steeply within that step from the top.
fn are_steep(objective: &Objective, explorer: &mut Explorer, site: &Site, steps: &DMatrix<f64>) -> Result<Vec<bool>> {
    let sides = steps.column_iter().flat_map(|step| [&site.centre - step, &site.centre + step]);
    let points = Vec::from_iter(sides.map(|own| own.data.into()));
    let logs = objective.log_densities(explorer, transposed(objective.axes(), &points))?;
    Ok(logs.chunks(2).map(|sides| sides[0].max(sides[1]) < site.log_height - STEEP).collect())
}

/// A site on a ridge becomes the piece of it that is nearly straight.
pub fn narrow(objective: &Objective, explorer: &mut Explorer, site: &mut Site) -> Result<()> {
    let root =
        factorising(site.precision.clone(), |precision| precision.cholesky()?.unpack().transpose().try_inverse());
    let Some(root) = root else { return Ok(()) };
    if !are_steep(objective, explorer, site, &root)?.contains(&true) {
        return Ok(());
    }
    let widths = DMatrix::from_diagonal(&DVector::from_fn(objective.axes(), |axis, _| site.width(axis)));
    let Some(pairs) = eigenpairs(&widths * &site.precision * &widths) else { return Ok(()) };
    let bends = Vec::from_iter(pairs.iter().map(|own| own.0.max(f64::EPSILON)));
    let mut steps = &widths
        * DMatrix::from_columns(&Vec::from_iter(pairs.iter().zip(&bends).map(|(own, bend)| &own.1 / bend.sqrt())));
    let mut halvings = vec![0; bends.len()];
    for _ in 0..HALVINGS {
        let steep =
            Vec::from_iter(are_steep(objective, explorer, site, &steps)?.into_iter().enumerate().filter(|own| own.1));
        if steep.is_empty() {
            break;
        }
        for (place, _) in steep {
            steps.column_mut(place).scale_mut(0.5);
            halvings[place] += 1;
        }
    }
    for (((_, direction), bend), halvings) in pairs.iter().zip(bends).zip(halvings) {
        let (across, factor) = (direction.component_div(&widths.diagonal()), 4_f64.powi(halvings));
        halt::spend(site.precision.len());
        site.precision.ger((factor - 1.0) * bend, &across, &across, 1.0);
    }
    site.log_determinant =
        factorising(site.precision.clone(), DMatrix::cholesky).map_or(site.log_determinant, |own| own.ln_determinant());
    site.is_on_a_ridge = true;
    Ok(())
}

/// A climb that stops short of a level ridge's crest takes it for narrower than it is, and so sees no bend. Its height tells.
pub fn join(sites: &mut [Site]) {
    let crests = Vec::from_iter(sites.iter().filter(|own| own.is_on_a_ridge).map(|own| own.log_height));
    for site in sites {
        site.is_on_a_ridge |= crests.iter().filter(|&crest| (crest - site.log_height).abs() < LEVEL).count() > 1;
    }
}
