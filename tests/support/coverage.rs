//! How often the true value lies within the stated error.

use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};

use montegrate::{Device, Estimate, Integral, Method};

#[derive(Debug, Default, Clone, Copy)]
pub struct Coverage {
    pub runs: u64,
    pub warned: u64,
    /// Of the runs without a warning: those whose error is statistical, and how many of them lie within it.
    pub statistical: u64,
    pub within_one: u64,
    pub beyond_five: u64,
}

impl Coverage {
    pub fn count(&mut self, estimate: &Estimate, truth: f64) {
        let result = estimate.results[0];
        let sigmas = (result.value - truth).abs() / result.error;
        let is_quiet = estimate.warnings.is_empty();
        let is_statistical =
            is_quiet && estimate.method != Method::Cubature && result.rounding_error < 0.3 * result.statistical_error;
        if is_quiet && sigmas > 5.0 {
            eprintln!("{} is {sigmas:.1}σ from {truth} with seed {}: {estimate}", estimate.method, estimate.seed);
        }
        self.add(Self {
            runs: 1,
            warned: (!is_quiet).into(),
            statistical: is_statistical.into(),
            within_one: (is_statistical && sigmas <= 1.0).into(),
            beyond_five: (is_quiet && sigmas > 5.0).into(),
        });
    }

    pub fn add(&mut self, other: Self) {
        self.runs += other.runs;
        self.warned += other.warned;
        self.statistical += other.statistical;
        self.within_one += other.within_one;
        self.beyond_five += other.beyond_five;
    }

    /// Runs the integral on the CPU with each of these seeds, one seed to a core.
    pub fn of(integral: &Integral, truth: f64, seeds: std::ops::Range<u64>) -> Self {
        Self::of_each(|_| (integral.clone(), truth), seeds)
    }

    /// The same, where each seed has an integral and a value of its own.
    pub fn of_each(case: impl Fn(u64) -> (Integral, f64) + Sync, seeds: std::ops::Range<u64>) -> Self {
        let device = Device::cpu().threads(1);
        let (next, total) = (AtomicU64::new(seeds.start), Mutex::new(Self::default()));
        std::thread::scope(|scope| {
            for _ in 0..std::thread::available_parallelism().map_or(1, usize::from) {
                scope.spawn(|| {
                    for seed in std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed))
                        .take_while(|&seed| seed < seeds.end)
                    {
                        let (integral, truth) = case(seed);
                        let estimate = integral.device(&device).seed(seed).run().unwrap();
                        total.lock().unwrap().count(&estimate, truth);
                    }
                });
            }
        });
        total.into_inner().unwrap()
    }

    pub fn share_within_one(self) -> f64 {
        self.within_one as f64 / self.statistical.max(1) as f64
    }

    #[allow(dead_code, reason = "the tests have too few runs for a share")]
    pub fn share_beyond_five(self) -> f64 {
        self.beyond_five as f64 / (self.runs - self.warned).max(1) as f64
    }
}

/// The unit disc's area from a linear congruential generator with multiplier 5, whose pairs lie on five lines.
///
/// Each point only seeds the generator, so the run itself sees nothing amiss.
pub fn poor_generator() -> (Integral, f64) {
    let disc = Integral::from_fn(|point| {
        let first = (point[0] * 4_294_967_296.0) as u32;
        let [x, y] = [first, first.wrapping_mul(5).wrapping_add(1)].map(|word| f64::from(word) / 4_294_967_296.0);
        4.0 * f64::from(x * x + y * y < 1.0)
    });
    (disc.over("u", 0.0, 1.0).method(Method::Plain).samples(1_000_000), std::f64::consts::PI)
}

/// Each technique on a problem that suits it: a name, the integral and its value.
pub fn techniques() -> Vec<(&'static str, Integral, f64)> {
    let buffon = || Integral::builtin("buffon").method(Method::Plain);
    let exp = || Integral::new("exp(x)").over("x", 0.0, 1.0).method(Method::Plain);
    let bell = || Integral::new("exp(-x^2)").over("x", 0.0, 1.0).method(Method::Plain);
    let mean = || Integral::new("x^2").over("x", 0.0, 4.0).weight("exp(-x)");
    let twins = Integral::new("exp(-x^2/2)+exp(-(x-4)^2/2)")
        .variable("x=-inf..inf")
        .importance("x~0.5*normal(0,1.3)+0.5*normal(4,1.3)");
    let (needle, growth, part, moment) = (
        std::f64::consts::FRAC_2_PI,
        std::f64::consts::E - 1.0,
        0.746824132812427,
        1.5237933888929114 / (1.0 - (-4.0_f64).exp()),
    );
    vec![
        ("hit-or-miss", buffon().method(Method::HitOrMiss).bound(needle), needle),
        (
            "optimal strata",
            buffon().method(Method::Stratified).option("strata", 5).unwrap().option("allocation", "optimal").unwrap(),
            needle,
        ),
        ("importance", bell().importance("x~exponential(1)"), part),
        ("inverse CDF", exp().importance("x~inverse(sqrt(1+3*u)-1, 2*(1+x)/3)"), growth),
        ("tabulated density", bell().importance("x~density(1-x/2)"), part),
        ("mixture", twins.method(Method::Plain), 2.0 * std::f64::consts::TAU.sqrt()),
        ("control variate", exp().control("x", 0.5), growth),
        ("antithetic", exp().antithetic(true), growth),
        ("metropolis", mean().method(Method::Metropolis), moment),
        ("smc", mean().method(Method::Smc), moment),
    ]
}
