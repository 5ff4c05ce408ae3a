//! What a device says of itself.

use serde::{Deserialize, Serialize};

/// What does the sampling.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum DeviceKind {
    /// A hardware GPU.
    Gpu,
    /// A GPU adapter that runs on the CPU, such as lavapipe. Its speed says nothing of a GPU's.
    Software,
    /// The vectorised CPU path.
    Cpu,
}

impl std::fmt::Display for DeviceKind {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(["gpu", "software", "cpu"][*self as usize])
    }
}

/// A description of a device.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct DeviceInfo {
    /// Hardware GPU, software adapter or CPU.
    pub kind: DeviceKind,
    /// Its name.
    pub name: String,
    /// The driver, or for the CPU its instruction set and threads.
    pub driver: String,
    /// The number that selects this adapter.
    pub index: Option<usize>,
    /// Whether it can sample in f64.
    pub f64: bool,
}

impl DeviceInfo {
    /// Several devices count as hardware only if all are.
    pub(crate) fn joined(mut all: Vec<Self>) -> Self {
        let first = all.remove(0);
        all.into_iter().fold(first, |a, b| Self {
            kind: if a.kind == b.kind { a.kind } else { DeviceKind::Software },
            name: format!("{} + {}", a.name, b.name),
            driver: format!("{} + {}", a.driver, b.driver),
            index: None,
            f64: a.f64 && b.f64,
        })
    }
}

/// What a bug report needs to know of this machine's adapters.
#[derive(Debug, Clone)]
pub struct Report {
    pub adapters: Vec<serde_json::Value>,
}

impl Report {
    pub fn add_to(&self, object: &mut serde_json::Value) {
        object["version"] = env!("CARGO_PKG_VERSION").into();
        object["system"] = format!("{} {}", std::env::consts::OS, std::env::consts::ARCH).into();
        object["adapters"] = self.adapters.clone().into();
    }
}
