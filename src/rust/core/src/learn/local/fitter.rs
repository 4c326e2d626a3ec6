//! One local fit, in a window widened until it identifies the polynomial.

use super::factor::{Factor, Terms};
use super::lanes::{weight, Flat};
use super::neighbourhood::Neighbourhood;
use super::orthogonal::{orthogonalise, IDENTIFIED};
use super::sample::Sample;
use super::scaling::Reach;
use super::Place;

/// A fit apart from its outcomes. At x it gives respondent j the weight K_j w_j z(x_j)' G⁻¹ z(x), where K is the
/// kernel around `at`, w the case weight, z the monomials around `centre`, and G = Σ K w z z'.
#[derive(Debug, Clone)]
pub struct Fit {
    pub at: Place,
    pub without: Option<usize>,
    pub squared_radius: f64,
    pub centre: Place,
    pub factor: Factor,
}

/// Working space for a run of fits. `near` holds the kernel weights of the last one.
pub struct Fitter<'a> {
    pub near: Neighbourhood<'a>,
    pub fit: Fit,
    /// The terms identified without a group, found only once a window is singular.
    reduced: Option<(usize, Terms)>,
    /// Also widens a bandwidth that holds hardly more points than there are terms.
    steady: bool,
}

impl<'a> Fitter<'a> {
    pub fn new(sample: &'a Sample) -> Self {
        let (origin, factor) = (Place::default(), Factor::zeros(sample.monomials.terms()));
        let fit = Fit { at: origin, without: None, squared_radius: 0.0, centre: origin, factor };
        Self { near: Neighbourhood::new(sample), fit, reduced: None, steady: false }
    }

    /// For vertices. A barely identified polynomial swings wildly, and a vertex would pass that on to all its cells.
    pub fn steady(sample: &'a Sample) -> Self {
        Self { steady: matches!(sample.scaling.reach, Reach::Radius(_)), ..Self::new(sample) }
    }

    pub fn fit_at(&mut self, at: &Place, without: Option<usize>) -> &Fit {
        self.near.look_from(at, without);
        (self.fit.at, self.fit.without, self.fit.squared_radius) = (*at, without, self.near.radius());
        if self.steady {
            self.fit.squared_radius = self.near.roomy(self.fit.squared_radius);
        }
        let sample = self.near.sample;
        loop {
            let known = self.reduced.filter(|&(group, _)| Some(group) == without);
            if self.factorise(known.map_or(sample.kept, |(_, terms)| terms)) {
                return &self.fit;
            }
            if let (Some(group), None) = (without, known) {
                let terms = sample.identified(&self.near.masses, sample.kept);
                self.reduced = Some((group, terms));
                if terms != sample.kept {
                    continue;
                }
            }
            if self.fit.squared_radius.is_infinite() {
                return &self.fit;
            }
            self.fit.squared_radius = self.near.widen(self.fit.squared_radius);
        }
    }

    /// False if the window is singular.
    fn factorise(&mut self, terms: Terms) -> bool {
        let Self { near, fit, .. } = self;
        near.weigh(fit.squared_radius);
        fit.centre = fit.at;
        if near.sample.monomials.factorise(near.view(&fit.centre), &near.masses, terms, &mut fit.factor) {
            return true;
        }
        let weights = near.kernel.flat().iter().zip(near.masses.flat()).map(|(k, mass)| k * mass);
        // More lenient than for the whole sample, so that a wide enough window passes.
        let (centre, kept) = orthogonalise(near.sample, weights, terms, 0.1 * IDENTIFIED, &mut fit.factor);
        fit.centre = centre;
        kept == terms
    }
}

impl Fit {
    /// One point's kernel weight.
    pub fn weight_of(&self, sample: &Sample, point: usize) -> f64 {
        let distance: f64 = sample.points[point].iter().zip(&self.at).map(|(a, b)| (a - b) * (a - b)).sum();
        weight(sample.kernel, distance * self.squared_radius.recip())
    }

    /// Puts this fit's kernel weights in `near`.
    pub fn revisit(&self, near: &mut Neighbourhood) {
        near.look_from(&self.at, self.without);
        near.weigh(self.squared_radius);
    }
}
