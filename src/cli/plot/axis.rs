//! An axis that is linear or logarithmic as the data need.

use std::ops::Range;

use plotters::coord::ranged1d::{KeyPointHint, NoDefaultFormatting, Ranged, ValueFormatter};

#[derive(Clone, Copy)]
pub struct Axis {
    pub low: f64,
    pub high: f64,
    pub logarithmic: bool,
}

impl Axis {
    /// Holds the values, with this part of their span to spare at each end.
    pub fn around(values: impl IntoIterator<Item = f64>, logarithmic: bool, spare: f64) -> Self {
        let flat = Self { low: 0.0, high: 0.0, logarithmic };
        let places = values.into_iter().map(|value| flat.place(value)).filter(|place| place.is_finite());
        let (low, high) = places
            .fold(None, |ends: Option<(f64, f64)>, place| {
                Some(ends.map_or((place, place), |(low, high)| (low.min(place), high.max(place))))
            })
            .unwrap_or((0.0, 1.0));
        let margin = if high - low > 1e-14 * high.abs() {
            spare * (high - low)
        } else if logarithmic {
            0.5
        } else if high == 0.0 {
            1.0
        } else {
            1e-6 * high.abs()
        };
        Self { low: flat.value_at(low - margin), high: flat.value_at(high + margin), logarithmic }
    }

    pub fn place(self, value: f64) -> f64 {
        if self.logarithmic { value.log10() } else { value }
    }

    pub fn value_at(self, place: f64) -> f64 {
        if self.logarithmic { libm::exp10(place) } else { place }
    }

    /// From 0 at the low end to 1 at the high one.
    pub fn fraction(self, value: f64) -> f64 {
        (self.place(value) - self.place(self.low)) / (self.place(self.high) - self.place(self.low))
    }

    pub fn contains(self, value: f64) -> bool {
        (self.low..=self.high).contains(&value)
    }

    fn has_decades(self) -> bool {
        self.logarithmic && self.high > 30.0 * self.low
    }

    fn step(self) -> f64 {
        let rough = (self.place(self.high) - self.place(self.low)) / 6.0;
        if self.has_decades() {
            return (rough * 0.7).ceil();
        }
        let decade = libm::exp10(((self.high - self.low) / 6.0).log10().floor());
        [1.0, 2.0, 5.0]
            .into_iter()
            .map(|digit| digit * decade)
            .find(|step| 6.5 * step >= self.high - self.low)
            .unwrap_or(10.0 * decade)
    }

    fn ticks(self) -> Vec<f64> {
        let scale = Self { logarithmic: self.has_decades(), ..self };
        let (step, first) = (self.step(), (scale.place(self.low) / self.step() - 1e-9).ceil());
        (0..20)
            .map(|tick| (first + f64::from(tick)) * step)
            .take_while(|&place| place <= scale.place(self.high) + 1e-9 * step)
            .map(|place| scale.value_at(place))
            .collect()
    }

    fn label(self, value: f64) -> String {
        if self.has_decades() {
            let raised = |c: char| "⁰¹²³⁴⁵⁶⁷⁸⁹".chars().nth(c.to_digit(10).unwrap_or(10) as usize).unwrap_or('⁻');
            return format!("10{}", (value.log10().round() as i32).to_string().chars().map(raised).collect::<String>());
        }
        let (last, largest) = ((self.step() * 1.001).log10().floor(), self.low.abs().max(self.high.abs()));
        let text = match value {
            0.0 => "0".into(),
            _ if (1e-3..1e6).contains(&largest) => format!("{value:.*}", (-last).max(0.0) as usize),
            _ => format!("{value:.*e}", ((value.abs() * 1.001).log10().floor() - last).max(0.0) as usize),
        };
        text.replace(".0e", "e").replace('-', "−")
    }

    pub fn longest_label(self) -> usize {
        self.ticks().into_iter().map(|tick| self.label(tick).chars().count()).max().unwrap_or(0)
    }
}

impl Ranged for Axis {
    type FormatOption = NoDefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, (start, end): (i32, i32)) -> i32 {
        start + (self.fraction(*value).clamp(0.0, 1.0) * f64::from(end - start)).round() as i32
    }

    fn key_points<Hint: KeyPointHint>(&self, _: Hint) -> Vec<f64> {
        self.ticks()
    }

    fn range(&self) -> Range<f64> {
        self.low..self.high
    }
}

impl ValueFormatter<f64> for Axis {
    fn format_ext(&self, value: &f64) -> String {
        self.label(*value)
    }
}
