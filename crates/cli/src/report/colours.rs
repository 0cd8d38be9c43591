//! From the values of a field to colours.

use colorous::Color;

/// The colours may leave out this share of the values at each end, so that a singular corner does not take them all.
const CLIPPED: f64 = 0.004;

#[derive(Clone, Copy)]
pub enum Palette {
    Speed,
    Pressure,
    /// White at zero, in the middle.
    Signed,
    /// Black at zero, at the lower or the upper end.
    Positive,
    Negative,
}

impl Palette {
    pub fn at(self, share: f64) -> Color {
        match self {
            Self::Speed => colorous::VIRIDIS.eval_continuous(share),
            Self::Pressure => colorous::SPECTRAL.eval_continuous(1.0 - share),
            Self::Signed => colorous::RED_BLUE.eval_continuous(1.0 - share),
            Self::Positive => colorous::INFERNO.eval_continuous(share),
            Self::Negative => colorous::INFERNO.eval_continuous(1.0 - share),
        }
    }
}

#[derive(Clone, Copy)]
pub struct Scale {
    pub palette: Palette,
    pub low: f64,
    pub high: f64,
    /// Whether values lie below `low`, and above `high`.
    pub is_cut: [bool; 2],
}

impl Scale {
    /// The scale for the `values` of a field of `width` components, or of its length.
    pub fn new(name: &str, width: usize, values: &[f64]) -> Self {
        let mut finite: Vec<f64> = values.iter().copied().filter(|value| value.is_finite()).collect();
        let quantile = |share: f64| match finite.len() {
            0 => 0.0,
            count => *finite.select_nth_unstable_by((share * (count - 1) as f64) as usize, f64::total_cmp).1,
        };
        let [least, low, high, most] = [0.0, CLIPPED, 1.0 - CLIPPED, 1.0].map(quantile);
        // Only a range that is mostly empty is cut.
        let (low, high) = if low < high && most - least > 1.5 * (high - low) { (low, high) } else { (least, most) };
        let is_signed = (name == "vorticity" && width == 1) || (least < 0.0 && most > 0.0);
        let (palette, low, high) = match name {
            "velocity" | "mean_velocity" => (Palette::Speed, 0.0, high),
            "pressure" => (Palette::Pressure, low, high),
            _ if is_signed => (Palette::Signed, -high.max(-low), high.max(-low)),
            _ if least < 0.0 => (Palette::Negative, low, 0.0),
            _ => (Palette::Positive, 0.0, high),
        };
        Self { palette, low, high, is_cut: [least < low, most > high] }
    }

    /// A value's place in the palette, from 0 to 1.
    pub fn share(&self, value: f64) -> f64 {
        match self.palette {
            // Halves cannot overflow.
            _ if self.high > self.low => {
                ((0.5 * value - 0.5 * self.low) / (0.5 * self.high - 0.5 * self.low)).clamp(0.0, 1.0)
            }
            Palette::Pressure | Palette::Signed => 0.5,
            _ => 0.0,
        }
    }
}
