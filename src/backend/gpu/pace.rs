//! Sizes a kernel's submissions by how long the earlier ones took.
//!
//! A card runs thousands of workgroups at once, so one takes as long as a wave of them. Two things are therefore
//! measured apart: how long a thread takes over a turn, and how many turns the whole device gets through in a second.

/// A submission aims at the first of these times, or else at so many waves, since the last is half empty. The second time
/// is still well within every watchdog, the strictest of which allows 640 ms.
const SECONDS: [f64; 2] = [0.03, 0.12];
const WAVES: f64 = 10.0;
/// If a single turn takes longer than that, a submission has room for so many of them, within so many seconds.
const LONG_WAVES: f64 = 2.1;
const MOST_SECONDS: f64 = 0.45;
/// Every card runs so many workgroups at once, so fewer would be no quicker.
const ONE_WAVE: f64 = 16.0;
/// Until it is measured, a kernel is given the work that the slowest card does in about 10 ms, in points times cost.
const FIRST_WORK: f64 = (1 << 26) as f64;
/// A submission is at most so many times the largest that has landed.
const GROWTH: f64 = 8.0;
/// One that overruns by the first factor lowers the rate by up to the second. Past the third, all is measured again.
const OVERRUN: [f64; 3] = [1.2, 0.8, 2.0];

/// What a submission asks of the device.
#[derive(Debug, Clone, Copy)]
pub struct Size {
    pub groups: usize,
    /// The turns of its busiest thread, and those of all its workgroups together.
    pub length: u32,
    pub turns: f64,
}

impl Size {
    pub fn even(groups: usize, length: u32) -> Self {
        Self { groups, length, turns: groups as f64 * f64::from(length) }
    }

    /// Whether fewer workgroups would be no quicker.
    pub fn is_one_wave(self) -> bool {
        self.groups as f64 <= ONE_WAVE
    }
}

pub struct Pace {
    /// Turns of workgroups in a second: at least so many, and unknown at first.
    rate: Option<f64>,
    /// The most turns that a submission may have now, and ever.
    most: f64,
    ceiling: f64,
    /// A thread takes at most so long over a turn.
    turn_seconds: f64,
    /// What the latest two submissions of one wave took, until any takes less. One alone may have included compiling.
    waves: [f64; 2],
    /// Whether threads are to take one turn at a time, since more have failed.
    is_cut_short: bool,
}

impl Pace {
    /// For a kernel whose workgroups do so much in a turn, in points times cost, if that is known.
    pub fn new(turn_work: Option<f64>) -> Self {
        let most = turn_work.map_or(0.0, |work| FIRST_WORK / work);
        Self {
            rate: None,
            most,
            ceiling: f64::INFINITY,
            turn_seconds: f64::INFINITY,
            waves: [0.0; 2],
            is_cut_short: false,
        }
    }

    pub fn is_measured(&self) -> bool {
        self.rate.is_some()
    }

    fn wave_seconds(&self) -> f64 {
        self.waves[0].min(self.waves[1])
    }

    fn seconds(&self, length: u32) -> f64 {
        let usual = (WAVES * self.turn_seconds * f64::from(length)).clamp(SECONDS[0], SECONDS[1]);
        // Where one wave takes longer, only room for more shows how many workgroups make a wave.
        let wave = self.wave_seconds();
        usual.max((LONG_WAVES * wave).min(MOST_SECONDS)).max(OVERRUN[0] * wave)
    }

    /// The turns of a submission whose busiest thread takes so many.
    pub fn turns(&self, length: u32) -> f64 {
        let in_time = self.rate.map_or(f64::INFINITY, |rate| rate * self.seconds(length));
        in_time.min(self.most).max(ONE_WAVE * f64::from(length)).min(self.ceiling)
    }

    /// The most turns for a thread, where that is free and a submission is to have this many waves.
    pub fn length(&self, waves: f64) -> u32 {
        if self.is_cut_short { 1 } else { ((SECONDS[0] / waves / self.turn_seconds) as u32).max(1) }
    }

    /// Whether a thread cannot be left to take a whole tile.
    pub fn is_overlong(&self, has_watchdog: bool) -> bool {
        self.is_cut_short || has_watchdog && self.wave_seconds() > SECONDS[1]
    }

    /// It took so many seconds or, unless that `is_exact`, less.
    pub fn learn(&mut self, size: Size, seconds: f64, is_exact: bool) {
        let (seconds, aim) = (seconds.max(f64::EPSILON), self.seconds(size.length));
        let (seen, known) = (size.turns / seconds, self.rate.unwrap_or(0.0));
        self.turn_seconds = self.turn_seconds.min(seconds / f64::from(size.length));
        self.waves = self.waves.map(|wave| wave.min(seconds));
        self.most = self.most.max(GROWTH * size.turns);
        self.rate = Some(known.max(seen));
        if is_exact && seconds > OVERRUN[0] * aim {
            self.rate = Some(seen.max(OVERRUN[1] * known));
        }
        if is_exact && seconds > OVERRUN[2] * aim {
            (self.rate, self.most) = (Some(seen), 0.0);
        }
        if is_exact && size.is_one_wave() && seconds > SECONDS[0] {
            (self.turn_seconds, self.waves) = (seconds / f64::from(size.length), [self.waves[1], seconds]);
        }
    }

    /// After a failure, nothing of that size is sent again.
    pub fn shrink(&mut self, size: Size) {
        (self.most, self.ceiling) = (0.0, self.ceiling.min(size.turns / 4.0));
    }

    pub fn cut_short(&mut self) {
        (self.most, self.is_cut_short) = (0.0, true);
    }
}
