//! The enstrophy identity of a step, whose sum over the steps is (3.7).

/// What each mechanism adds to m(w, w) / 2 during one step, so that dissipation is negative.
#[derive(Clone, Copy, Debug, Default)]
pub struct Enstrophy {
    pub viscous: f64,
    pub stabilization: f64,
    pub time_scheme: f64,
    pub forcing: f64,
}

impl Enstrophy {
    /// The history columns of a step that changed m(w, w) / 2 by `change`.
    pub fn columns(&self, change: f64) -> [(&'static str, f64); 6] {
        [
            ("enstrophy_budget.change", change),
            ("enstrophy_budget.viscous", self.viscous),
            ("enstrophy_budget.stabilization", self.stabilization),
            ("enstrophy_budget.time_scheme", self.time_scheme),
            ("enstrophy_budget.forcing", self.forcing),
            ("enstrophy_budget.residual", change - self.viscous - self.stabilization - self.time_scheme - self.forcing),
        ]
    }
}
