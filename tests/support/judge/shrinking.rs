//! Takes a failing draw apart for as long as it still fails.

use super::domains::Domain;
use super::draw::Draw;
use super::verdict::Verdict;
use super::ways::{Question, USUAL_SAMPLES};

/// Shrinking gives up after so many runs, which is some tens of seconds at worst.
const MOST_TRIES: usize = 60;

/// The simplest draw found that has the same outcome, with its verdict.
pub fn shrink(mut draw: Draw, mut verdict: Verdict, judge: impl Fn(&Draw) -> Verdict) -> (Draw, Verdict) {
    let mut tried = Vec::new();
    'simpler: loop {
        for candidate in simpler(&draw) {
            let runs = candidate.case().runs;
            if tried.len() == MOST_TRIES || tried.contains(&runs) {
                continue;
            }
            tried.push(runs);
            let new = judge(&candidate);
            if new.outcome == verdict.outcome {
                (draw, verdict) = (candidate, new);
                continue 'simpler;
            }
        }
        return (draw, verdict);
    }
}

/// Every valid draw that is one step simpler, the largest steps first.
fn simpler(draw: &Draw) -> Vec<Draw> {
    let mut candidates = Vec::new();
    let mut add = |change: &dyn Fn(&mut Draw)| {
        let mut candidate = draw.clone();
        change(&mut candidate);
        if candidate != *draw && !candidate.terms.is_empty() && !candidate.blocks.is_empty() && candidate.is_valid() {
            candidates.push(candidate);
        }
    };
    for index in 0..draw.way.choices.len() {
        add(&|draw| _ = draw.way.choices.remove(index));
    }
    add(&|draw| {
        draw.way.question = Question::Value;
        if let Domain::Weighted(_) = draw.blocks[0].domain {
            draw.blocks.remove(0);
        }
    });
    for index in 0..draw.terms.len() {
        add(&|draw| _ = draw.terms.remove(index));
    }
    for (index, block) in draw.blocks.iter().enumerate() {
        add(&|draw| _ = draw.blocks.remove(index));
        for axes in [1, block.axes / 2, block.axes - 1] {
            add(&|draw| draw.blocks[index].axes = axes.max(block.least_axes()));
        }
    }
    for (index, term) in draw.terms.iter().enumerate() {
        add(&|draw| draw.terms[index].is_hidden = false);
        for feature in 0..term.featured.len() {
            add(&|draw| _ = draw.terms[index].featured.remove(feature));
        }
        add(&|draw| draw.terms[index].is_bare = true);
    }
    add(&|draw| (draw.way.samples, draw.way.rtol) = (USUAL_SAMPLES, None));
    candidates
}
