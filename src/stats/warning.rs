//! Warnings and their stable codes.

use serde::{Deserialize, Serialize};

use crate::message::{Message, Spelling, option, setting};

/// A reason to doubt a result, or something that went wrong on the way to it.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Warning {
    /// A stable name, such as `heavy-tail`.
    pub code: String,
    /// What was seen, and what to do.
    pub message: String,
    /// The message before its options were spelled, unless the warning came as finished text.
    #[serde(skip)]
    pub(crate) unspelled: Option<Message>,
}

impl Warning {
    pub(crate) fn prefixed(self, prefix: &str) -> Self {
        Self { message: prefix.to_owned() + &self.message, unspelled: self.unspelled.map(|own| prefix + own), ..self }
    }

    pub(crate) fn respell(&mut self, spelling: Spelling) {
        if let Some(unspelled) = &self.unspelled {
            self.message = unspelled.spelled(spelling);
        }
    }
}

impl PartialEq for Warning {
    fn eq(&self, other: &Self) -> bool {
        self.code == other.code && self.message == other.message
    }
}

impl std::fmt::Display for Warning {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "[{}] {}", self.code, self.message)
    }
}

macro_rules! codes {
    ($($variant:ident $name:literal => $advice:expr,)*) => {
        #[derive(Debug, Clone, Copy, PartialEq)]
        pub enum Code { $($variant),* }

        impl Code {
            #[cfg(feature = "internals")]
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => $name),* }
            }

            fn advice(self) -> Message {
                match self { $(Self::$variant => $advice.into()),* }
            }
        }
    };
}

codes! {
    Inconsistent "inconsistent" => "take more samples, and compare with another seed or method",
    HeavyTail "heavy-tail" => "take more samples; if this stays, the variance or the integral may be infinite, so remove the singularity by a change of variable",
    AllZero "all-zero" => "if the integrand is not zero everywhere, narrow the limits to where it lives, or use " + option("importance"),
    FewNonzero "few-nonzero" => "take more samples, narrow the limits, or use " + option("importance"),
    FewSamples "few-samples" => "take at least 100 samples",
    MapUnsettled "map-unsettled" => "a peak may have been missed, so take more samples, narrow the limits, or use " + option("importance"),
    MissedRegion "missed-region" => "use " + setting("method", "auto") + ", integrate that region by itself, or use " + option("importance"),
    UnreadTerm "unread-term" => "integrate that part by itself within narrow limits, or use " + option("importance"),
    SingularLimit "singular-limit" => "unless the integral diverges, remove the singularity by a change of variable, as x = t^10 does at 0",
    NoDecay "no-decay" => "the integral diverges, or converges only by cancellation or very slowly; if the integrand oscillates, multiply it by exp(-(x/L)^4) for that variable x, and raise L until the result settles; if it falls off, put x = exp(t)",
    Rounding "rounding" => "use " + setting("precision", "f64"),
    BelowFloor "tolerance-below-floor" => "ask for a larger tolerance",
    NotMet "tolerance-not-met" => "allow more samples or time, or give " + option("atol") + " if the integral is near 0",
    NonFinite "nonfinite-zeroed" => "the result is right only if the integrand is meant to be 0 there",
    DeviceFault "device-fault" => "no finished work was lost; if this recurs, update the driver or choose another " + option("device"),
    ProposalGap "proposal-gap" => "widen the proposal, or add " + setting("defensive", 0.1) + " or a wide component",
    ControlValue "control-value" => "give the control's integral over the limits, which is not its mean",
    Unbounded "unbounded-weight" => "the weight may have no finite integral; give finite limits, or a weight that falls off",
    ChainsDisagree "chains-disagree" => "they may be stuck in separate modes; use " + setting("method", "smc") + ", or more samples",
    FewEvents "few-events" => "take more samples, so that the map fits better, or use " + option("importance"),
    Tempering "tempering-collapsed" => "take more samples, or narrow the limits around the weight",
}

impl Code {
    pub fn warn(self, seen: impl Into<Message>) -> Warning {
        self.advise(seen, self.advice())
    }

    /// Where the usual advice would not work.
    pub fn advise(self, seen: impl Into<Message>, advice: impl Into<Message>) -> Warning {
        let message = seen.into() + "; " + advice;
        Warning { code: self.name().into(), message: message.to_string(), unspelled: Some(message) }
    }
}
