//! Where the kinetic energy of a step goes.

/// The energy that each mechanism adds during one step, so that dissipation is negative.
#[derive(Clone, Copy, Debug, Default)]
pub struct Budget {
    pub viscous: f64,
    pub pressure_stabilization: f64,
    pub numerical_diffusion: f64,
    pub time_scheme: f64,
    pub forcing: f64,
    pub boundary_flux: f64,
}

impl Budget {
    pub fn scaled(self, factor: f64) -> Self {
        Self {
            viscous: factor * self.viscous,
            pressure_stabilization: factor * self.pressure_stabilization,
            numerical_diffusion: factor * self.numerical_diffusion,
            time_scheme: factor * self.time_scheme,
            forcing: factor * self.forcing,
            boundary_flux: factor * self.boundary_flux,
        }
    }

    /// The history columns of a step that changed the energy by `change`.
    pub fn columns(&self, change: f64) -> impl Iterator<Item = (&'static str, f64)> + use<> {
        let terms = [
            ("budget.viscous", self.viscous),
            ("budget.pressure_stabilization", self.pressure_stabilization),
            ("budget.numerical_diffusion", self.numerical_diffusion),
            ("budget.time_scheme", self.time_scheme),
            ("budget.forcing", self.forcing),
            ("budget.boundary_flux", self.boundary_flux),
        ];
        terms.into_iter().chain([("budget.residual", change - terms.iter().map(|(_, term)| term).sum::<f64>())])
    }
}
