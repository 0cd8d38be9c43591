//! The main frequency of a signal.
//!
//! The peak of its transform under a Hann window is refined by a least-squares fit of a + b cos + c sin. Unlike the peak
//! itself, that is exact for a sine wave, also over one or two periods.

use std::f64::consts::{PI, TAU};

use crate::linear::{invert, real_transforms};
use crate::mesh::vector::{add_scaled, dot};

/// The transform is this much finer than one period per window.
const PADDING: usize = 4;
/// With fewer periods in the window, a signal only drifts.
const LEAST_PERIODS: f64 = 0.75;
const LEAST_SAMPLES: usize = 6;

/// The signal at equally spaced times, linear between the given ones.
fn resample(times: &[f64], values: &[f64]) -> Vec<f64> {
    let (last, mut k) = (times.len() - 1, 0);
    let at = |i: usize| {
        let time = times[0] + (times[last] - times[0]) * i as f64 / last as f64;
        while k + 1 < last && times[k + 1] < time {
            k += 1;
        }
        values[k] + (values[k + 1] - values[k]) * (time - times[k]) / (times[k + 1] - times[k])
    };
    (0..=last).map(at).collect()
}

/// The weighted square of the best fit with this many periods in the window. A sample is a weight and a value.
fn explained(samples: &[[f64; 2]], periods: f64) -> f64 {
    let (mut matrix, mut load) = ([[0.0; 3]; 3], [0.0; 3]);
    for (i, &[weight, value]) in samples.iter().enumerate() {
        let (sin, cos) = (TAU * periods * i as f64 / (samples.len() - 1) as f64).sin_cos();
        let basis = [1.0, cos, sin];
        matrix = [0, 1, 2].map(|k| add_scaled(matrix[k], weight * basis[k], basis));
        load = add_scaled(load, weight * value, basis);
    }
    invert(matrix.as_flattened_mut(), 3);
    Some(dot(load, matrix.map(|row| dot(row, load)))).filter(|square| square.is_finite()).unwrap_or(0.0)
}

/// In cycles per unit of time, or 0 for a signal that does not oscillate. The times rise.
pub fn main_frequency(times: &[f64], values: &[f64]) -> f64 {
    if times.len() < LEAST_SAMPLES {
        return 0.0;
    }
    let (even, intervals) = (resample(times, values), (times.len() - 1) as f64);
    let hann = |i: usize| (PI * i as f64 / intervals).sin().powi(2);
    let mean = even.iter().enumerate().map(|(i, value)| hann(i) * value).sum::<f64>() / (0.5 * intervals);
    let samples: Vec<[f64; 2]> = even.iter().enumerate().map(|(i, value)| [hann(i), value - mean]).collect();

    let (transform, _) = real_transforms((PADDING * samples.len()).next_power_of_two());
    let (mut input, mut spectrum) = (transform.make_input_vec(), transform.make_output_vec());
    input.iter_mut().zip(&samples).for_each(|(input, [weight, value])| *input = weight * value);
    if transform.process(&mut input, &mut spectrum).is_err() {
        return 0.0;
    }
    let peak = (0..spectrum.len()).max_by(|&a, &b| spectrum[a].norm_sqr().total_cmp(&spectrum[b].norm_sqr()));
    let peak = peak.unwrap_or(0) as f64 * intervals / input.len() as f64;

    // Bisection on the slope of the fit. At half the sampling rate the sine vanishes, and the fit with it.
    let (mut low, mut high) = ((peak - 1.0).max(0.5 * LEAST_PERIODS), (peak + 1.0).min(0.5 * intervals - 0.01));
    for _ in 0..32 {
        let middle = 0.5 * (low + high);
        let rises = explained(&samples, middle + 1e-4) > explained(&samples, middle - 1e-4);
        *(if rises { &mut low } else { &mut high }) = middle;
    }
    if low < LEAST_PERIODS { 0.0 } else { low / (times[times.len() - 1] - times[0]) }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn frequency_of(end: f64, signal: impl Fn(f64) -> f64) -> f64 {
        let times: Vec<f64> = (0..=400).map(|k| f64::from(k) / 400.0).map(|s| end * s * (0.8 + 0.2 * s)).collect();
        main_frequency(&times, &times.iter().map(|&t| signal(t)).collect::<Vec<_>>())
    }

    #[test]
    fn a_wave_is_found_over_few_or_many_periods_of_uneven_steps() {
        for end in [0.34, 0.5, 0.77, 9.3] {
            assert!((frequency_of(end, |t| 1e5 + (TAU * 3.0 * t + 0.4).sin()) - 3.0).abs() < 1e-3, "{end}");
        }
        let with_overtone = frequency_of(3.1, |t| (TAU * 3.0 * t).sin() + 0.6 * (TAU * 6.0 * t).cos());
        assert!((with_overtone - 3.0).abs() < 1e-3);
    }

    #[test]
    fn a_drift_has_no_frequency() {
        assert_eq!([frequency_of(1.0, |t| t), frequency_of(1.0, |t| (-3.0 * t).exp())], [0.0; 2]);
    }
}
