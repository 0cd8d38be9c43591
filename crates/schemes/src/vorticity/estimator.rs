//! The a posteriori residuals of Theorem 5.1, with c0 = c1 = 1.

use super::norms::{StateNorms, StepNorms};
use crate::Result;
use crate::{Restart, State};

/// The integrals and suprema over time so far. The integrands are taken within each step, and the suprema at its ends.
#[derive(Clone, Copy, Debug, Default)]
pub struct Estimator {
    /// ||w(0) - w_h(0)||
    pub initial_error: f64,
    transport: f64,
    viscosity: f64,
    viscous_jumps: f64,
    peak_vorticity: f64,
    gradient_change: f64,
    stabilization: f64,
    largest_stream_norm: f64,
    largest_vorticity: f64,
    largest_speed: f64,
    /// The two parts of the streamfunction's norm now, without their powers of h, and the largest |w| now.
    stream_jumps: f64,
    stream_laplacian: f64,
    peak: f64,
}

impl Estimator {
    fn named(&mut self) -> [(&'static str, &mut f64); 13] {
        [
            ("estimator.initial_error", &mut self.initial_error),
            ("estimator.transport", &mut self.transport),
            ("estimator.viscosity", &mut self.viscosity),
            ("estimator.viscous_jumps", &mut self.viscous_jumps),
            ("estimator.peak_vorticity", &mut self.peak_vorticity),
            ("estimator.gradient_change", &mut self.gradient_change),
            ("estimator.stabilization", &mut self.stabilization),
            ("estimator.largest_stream_norm", &mut self.largest_stream_norm),
            ("estimator.largest_vorticity", &mut self.largest_vorticity),
            ("estimator.largest_speed", &mut self.largest_speed),
            ("estimator.stream_jumps", &mut self.stream_jumps),
            ("estimator.stream_laplacian", &mut self.stream_laplacian),
            ("estimator.peak", &mut self.peak),
        ]
    }

    pub fn save(mut self, state: &mut State) {
        state.scalars.extend(self.named().map(|(name, value)| (name.to_owned(), *value)));
    }

    pub fn load(restart: &Restart) -> Result<Self> {
        let mut estimator = Self::default();
        for (name, value) in estimator.named() {
            *value = restart.scalar(name)?;
        }
        Ok(estimator)
    }

    /// Books a step. `gradient_change` is ||grad(w' - w)|| with lumped mass, and else zero.
    pub fn add_step(&mut self, dt: f64, nu: f64, norms: &StepNorms, gradient_change: f64) {
        self.transport += dt * norms.transport;
        self.viscosity += dt * nu;
        self.viscous_jumps += dt * nu * norms.jump_square;
        self.gradient_change += gradient_change;
        self.stabilization += dt * norms.stabilization.max(0.0).sqrt();
    }

    /// Books the state that a step of `dt` has reached. `laplacian` is the least ||Laplace psi - v|| over psi's space.
    pub fn add_state(&mut self, dt: f64, h: f64, norms: &StateNorms, laplacian: f64) {
        let peak = norms.vorticity_range[1].max(-norms.vorticity_range[0]);
        self.peak_vorticity += 0.5 * dt * (self.peak + peak);
        (self.stream_jumps, self.stream_laplacian, self.peak) = (norms.jump_square.sqrt(), laplacian, peak);
        self.largest_stream_norm = self.largest_stream_norm.max(self.stream_norm(h));
        self.largest_vorticity = self.largest_vorticity.max(norms.vorticity_square.sqrt());
        self.largest_speed = self.largest_speed.max(norms.speed);
    }

    /// ||psi||_(Delta, 0)
    fn stream_norm(&self, h: f64) -> f64 {
        self.stream_jumps + h.sqrt() * self.stream_laplacian
    }

    /// R0 to R5, and the right-hand sides of (5.2) and (5.3) without their unknown factors.
    pub fn columns(&self, h: f64, reference: f64) -> [(&'static str, f64); 8] {
        let speeds = if reference > 0.0 { (reference + self.largest_speed) / reference.sqrt() } else { 0.0 };
        let r = [
            h.sqrt() * self.initial_error,
            h.sqrt() * self.transport,
            h.min(self.viscosity.sqrt()) * self.viscous_jumps.sqrt(),
            self.peak_vorticity * self.largest_stream_norm.min(h.sqrt() * self.largest_vorticity),
            h.powf(1.5) * self.gradient_change,
            speeds * self.stabilization,
        ];
        let total = h.sqrt() * r.iter().sum::<f64>();
        [
            ("estimator.r0", r[0]),
            ("estimator.r1", r[1]),
            ("estimator.r2", r[2]),
            ("estimator.r3", r[3]),
            ("estimator.r4", r[4]),
            ("estimator.r5", r[5]),
            ("estimator.total", total),
            ("estimator.velocity", h.sqrt() * self.stream_norm(h) + total),
        ]
    }
}
