//! The numbers that every evaluator's elementary functions share.

use super::Precision;
use super::coefficients::*;

/// A fitted polynomial; `tools/fit_series.py` defines each one.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Series {
    Exp,
    Log,
    Sin,
    Cos,
    Atan,
    Erf,
    Erfc,
    Gamma,
    Log1p,
    Digamma,
    Expi,
    Dilog,
    QuantileCentre,
    QuantileTail,
}

impl Series {
    /// The coefficients, in rising powers.
    #[inline(always)]
    pub const fn terms(self, precision: Precision) -> &'static [f64] {
        let (single, double) = match self {
            Self::Exp => (EXP_F32, EXP_F64),
            Self::Log => (LOG_F32, LOG_F64),
            Self::Sin => (SIN_F32, SIN_F64),
            Self::Cos => (COS_F32, COS_F64),
            Self::Atan => (ATAN_F32, ATAN_F64),
            Self::Erf => (ERF_F32, ERF_F64),
            Self::Erfc => (ERFC_F32, ERFC_F64),
            Self::Gamma => (GAMMA_F32, GAMMA_F64),
            Self::Log1p => (LOG1P_F32, LOG1P_F64),
            Self::Digamma => (DIGAMMA_F32, DIGAMMA_F64),
            Self::Expi => (EXPI_F32, EXPI_F64),
            Self::Dilog => (DILOG_F32, DILOG_F64),
            Self::QuantileCentre => (QUANTILE_CENTRE_F32, QUANTILE_CENTRE_F64),
            Self::QuantileTail => (QUANTILE_TAIL_F32, QUANTILE_TAIL_F64),
        };
        match precision {
            Precision::F32 => single,
            Precision::F64 => double,
        }
    }
}

/// Constants of range reduction for one format.
pub struct Reduction {
    /// ln 2 in parts; the first is short, so that its product with an exponent is exact.
    pub ln2: [f64; 2],
    /// π/2 in parts, all short but the last.
    pub half_pi: [f64; 4],
    /// Below the first, exp is flushed to 0; above the second it overflows.
    pub exp_range: [f64; 2],
}

impl Reduction {
    #[inline(always)]
    pub const fn of(precision: Precision) -> Self {
        match precision {
            Precision::F32 => Self {
                ln2: [0.693359375, -2.1219444005469057e-4],
                half_pi: [1.5703125, 4.825592041015625e-4, 1.2665987014770508e-6, 9.920935796805404e-10],
                exp_range: [-86.6, 88.7228],
            },
            Precision::F64 => Self {
                ln2: [0.6931471803691238, 1.9082149292705877e-10],
                half_pi: [1.570796251296997, 7.549789415861596e-8, 5.390302529957765e-15, 3.282003542873505e-22],
                exp_range: [-707.7, 709.78271],
            },
        }
    }
}
