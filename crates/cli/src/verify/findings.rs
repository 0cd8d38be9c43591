//! Computed figures beside their references, and whether they agree.

use std::fmt::{self, Display};

use crate::text::{markdown, number, short};

/// What a computed figure must satisfy. NaN satisfies nothing.
#[derive(Clone, Copy)]
pub enum Bound {
    /// Within this many percent of the reference.
    Percent(f64),
    /// Within this distance of the reference.
    Within(f64),
    /// From one multiple of the reference to another.
    Times(f64, f64),
    Between(f64, f64),
    AtMost(f64),
    AtLeast(f64),
}

impl Bound {
    fn holds(self, computed: f64, reference: f64) -> bool {
        match self {
            Self::Percent(percent) => (computed / reference - 1.0).abs() <= 0.01 * percent,
            Self::Within(distance) => (computed - reference).abs() <= distance,
            Self::Times(least, most) => (least..=most).contains(&(computed / reference)),
            Self::Between(least, most) => (least..=most).contains(&computed),
            Self::AtMost(limit) => computed <= limit,
            Self::AtLeast(limit) => computed >= limit,
        }
    }
}

impl Display for Bound {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match *self {
            Self::Percent(percent) => write!(f, "within {percent}%"),
            Self::Within(distance) => write!(f, "within {distance}"),
            Self::Times(least, most) => write!(f, "{least} to {most} times"),
            Self::Between(least, most) => write!(f, "{least} to {most}"),
            Self::AtMost(limit) => write!(f, "at most {}", short(limit, 6)),
            Self::AtLeast(limit) => write!(f, "at least {}", short(limit, 6)),
        }
    }
}

/// Where a reference, or a bound without one, comes from.
#[derive(Clone, Copy, Default)]
pub enum Origin {
    #[default]
    Published,
    /// A closed formula, or a proven property of the scheme.
    Exact,
    /// A figure that no reader can reproduce elsewhere. It shows only that nothing has changed.
    Guard,
}

struct Figure {
    origin: Origin,
    what: String,
    computed: f64,
    reference: Option<f64>,
    bound: Bound,
}

impl Figure {
    fn holds(&self) -> bool {
        self.bound.holds(self.computed, self.reference.unwrap_or(f64::NAN))
    }

    fn cells(&self) -> Vec<String> {
        let Self { computed, reference, bound, .. } = *self;
        let gap = reference.map(|reference| match bound {
            Bound::Percent(_) => format!("{:+.2}%", 100.0 * (computed / reference - 1.0)),
            Bound::Within(_) => format!("{:+.4}", computed - reference),
            Bound::Times(..) => format!("{:.2} times", computed / reference),
            Bound::Between(..) | Bound::AtMost(_) | Bound::AtLeast(_) => String::new(),
        });
        let is_count = computed.fract() == 0.0 && computed.abs() < 1e6;
        vec![
            self.what.clone(),
            if is_count { computed.to_string() } else { number(computed, 4) },
            reference
                .map(|x| {
                    (3..5).map(|digits| number(x, digits)).find(|text| text.parse() == Ok(x)).unwrap_or(number(x, 5))
                })
                .unwrap_or_default(),
            match self.origin {
                Origin::Published => "published",
                Origin::Exact => "exact",
                Origin::Guard => "guard",
            }
            .into(),
            gap.unwrap_or_default(),
            bound.to_string(),
            if self.holds() { "ok" } else { "MISS" }.into(),
        ]
    }
}

/// The figures of one check.
#[derive(Default)]
pub struct Findings {
    figures: Vec<Figure>,
    /// That of the figures to come.
    pub(super) origin: Origin,
    /// Why a run of the check failed.
    pub(super) failure: Option<String>,
}

impl Findings {
    pub(super) fn add(&mut self, what: String, computed: f64, reference: Option<f64>, bound: Bound) {
        self.figures.push(Figure { origin: self.origin, what, computed, reference, bound });
    }

    pub fn count(&self) -> usize {
        self.figures.len()
    }

    pub fn pass(&self) -> bool {
        self.failure.is_none() && self.figures.iter().all(Figure::holds)
    }
}

impl Display for Findings {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let header =
            ["Figure", "Computed", "Reference", "Kind", "Off by", "Must be", "Result"].map(String::from).to_vec();
        f.write_str(&markdown(
            &[header].into_iter().chain(self.figures.iter().map(Figure::cells)).collect::<Vec<_>>(),
        ))?;
        self.failure.iter().try_for_each(|failure| writeln!(f, "\nA run failed: {failure}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_bound_can_hold_and_fail() {
        use Bound::*;
        for (bound, good, bad) in [
            (Percent(1.0), 1.99, 1.97),
            (Within(0.1), 2.05, 1.8),
            (Times(0.5, 2.5), 4.9, 5.1),
            (Times(0.5, 2.5), 1.1, 0.0),
            (Between(1.0, 3.0), 2.9, 0.9),
            (AtMost(1.0), 1.0, 1.1),
            (AtLeast(1.0), 1.0, 0.9),
        ] {
            assert!(bound.holds(good, 2.0) && !bound.holds(bad, 2.0) && !bound.holds(f64::NAN, 2.0));
        }
    }
}
