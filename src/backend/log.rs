//! What happens to devices on the way to a result, for the user to hear of.

use std::sync::{Mutex, PoisonError};

use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Incident {
    /// Whether something is wrong with a device or its driver. If not, it only explains a choice.
    pub is_fault: bool,
    pub text: String,
}

/// Each incident once, in the order that they came.
#[derive(Default)]
pub struct Log(Mutex<Vec<Incident>>);

impl Log {
    fn add(&self, incident: Incident) {
        let mut all = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if !all.contains(&incident) {
            all.push(incident);
        }
    }

    pub fn warn(&self, text: String) {
        self.add(Incident { is_fault: true, text });
    }

    pub fn note(&self, text: String) {
        self.add(Incident { is_fault: false, text });
    }

    pub fn incidents(&self) -> Vec<Incident> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }
}
