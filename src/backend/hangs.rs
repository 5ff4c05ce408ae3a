//! The WGSL functions that have hung a card, remembered from run to run.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::sync::{Mutex, PoisonError};

use super::{Card, clock};
use crate::graph::Program;

/// Windows stops the machine at five resets in a minute. So with other parameters a function has only so many tries in
/// so many seconds.
const TRIES: usize = 2;
const SECONDS: f64 = 60.0;

struct Hang {
    card: Card,
    name: String,
    function: u64,
    params: Vec<f64>,
    when: f64,
}

static HANGS: Mutex<Vec<Hang>> = Mutex::new(Vec::new());

/// Only a function with loops, or a long one, can be the cause.
fn suspect(program: &Program) -> Option<u64> {
    let function = program.wgsl().filter(|function| !function.is_short)?;
    Some(BuildHasherDefault::<DefaultHasher>::new().hash_one(&function.source))
}

pub fn record(card: &Card, name: &str, program: &Program, params: &[f64]) {
    let hang = |function| Hang {
        card: card.clone(),
        name: name.into(),
        function,
        params: params.to_vec(),
        when: clock::now(),
    };
    HANGS.lock().unwrap_or_else(PoisonError::into_inner).extend(suspect(program).map(hang));
}

/// The cards that it must not go to, and their names.
pub fn forbidden(program: &Program, params: &[f64]) -> Vec<(Card, String)> {
    let Some(function) = suspect(program) else { return Vec::new() };
    let hangs = HANGS.lock().unwrap_or_else(PoisonError::into_inner);
    let own = hangs.iter().filter(|hang| hang.function == function);
    let lately =
        |card: &Card| own.clone().filter(|hang| hang.card.may_be(card) && clock::now() - hang.when < SECONDS).count();
    let forbids = |hang: &&Hang| hang.params == params || lately(&hang.card) >= TRIES;
    own.clone().filter(forbids).map(|hang| (hang.card.clone(), hang.name.clone())).collect()
}
