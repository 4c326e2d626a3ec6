//! The working models on offer, and how each is fitted.

use std::sync::Arc;

use super::boosted::Boosted;
use super::forest::{Forest, ForestSettings};
use super::glm::Glm;
use super::knn::{Knn, KnnSettings};
use super::known::Known;
use super::linear::Linear;
use super::local_poly::{LocalPoly, LocalPolySettings};
use super::model::Working;
use super::none::Zero;
use super::smoothed::Smoothed;
use super::smoother::Smoother;
use crate::error::{Result, Role};
use crate::features::Features;
use crate::learn::basis::Basis;
use crate::learn::glm::Family;
use crate::learn::polynomial::Polynomial;
use crate::learn::Training;
use crate::monitor::Monitor;
use crate::predictors::Predictors;
use crate::sample::{Sample, Weighting};

#[derive(Debug, Clone)]
pub enum Method {
    None,
    Known,
    Linear,
    Glm(Family),
    Knn(KnnSettings),
    LocalPoly(LocalPolySettings),
    Forest(ForestSettings),
    ResidualForest(ForestSettings),
}

#[derive(Debug, Clone)]
pub struct WorkingModel {
    pub method: Method,
    pub weighting: Weighting,
    /// Whether the estimate uses held-out predictions. Its variance always does.
    pub holdout: bool,
    pub predictors: Predictors,
}

impl WorkingModel {
    /// `adjusted` is read only if the weighting uses the response model.
    pub fn fit(&self, sample: &Sample, adjusted: &[f64], monitor: &Monitor) -> Result<Box<dyn Working>> {
        let weights = || sample.respondent_weights(self.weighting, adjusted);
        Ok(match &self.method {
            Method::None => Box::new(Zero::new(sample)),
            Method::Known => Box::new(Known::new(&self.predictors, sample)?),
            Method::Linear => Box::new(self.fit_linear(sample, weights(), monitor)?),
            Method::Glm(family) => Box::new(Glm::fit(*family, self.basis(sample)?, &weights(), sample, monitor)?),
            Method::Knn(settings) => Box::new(self.smoothed(Knn::fit, settings, sample, monitor)?),
            Method::LocalPoly(settings) => {
                fit_local(settings, self.predictors.features()?, sample, &weights(), monitor)?
            }
            Method::Forest(settings) => Box::new(self.smoothed(Forest::fit, settings, sample, monitor)?),
            Method::ResidualForest(settings) => {
                let linear = self.fit_linear(sample, weights(), monitor)?;
                let forest = |residuals: &Sample| self.smoothed(Forest::fit, settings, residuals, monitor);
                Box::new(Boosted::fit(linear, None, sample, forest)?)
            }
        })
    }

    /// Fits a smoother on the features.
    fn smoothed<Settings, S: Smoother + 'static>(
        &self,
        fit: fn(Settings, &Features, &Training, &Monitor) -> Result<S>,
        settings: Settings,
        sample: &Sample,
        monitor: &Monitor,
    ) -> Result<Smoothed> {
        let features = self.predictors.features()?;
        Smoothed::new(fit(settings, features, &sample.training(), monitor)?, features, sample, monitor)
    }

    /// The conditioned model matrix, if the respondents determine every sampled unit's prediction.
    pub(crate) fn basis(&self, sample: &Sample) -> Result<&Arc<Basis>> {
        let basis = self.predictors.basis(&sample.responded)?;
        if !sample.is_replicate() {
            basis.check_reach(&basis.raw.totals(&sample.design_weights), Role::Working)?;
        }
        Ok(basis)
    }

    fn fit_linear(&self, sample: &Sample, mut weights: Vec<f64>, monitor: &Monitor) -> Result<Linear> {
        if let Some(variances) = self.predictors.values.first() {
            weights
                .iter_mut()
                .zip(variances)
                .filter(|pair| *pair.0 != 0.0)
                .for_each(|(weight, spread)| *weight /= spread);
        }
        Linear::fit(self.basis(sample)?, weights, sample, self.holdout || !sample.is_replicate(), monitor)
    }
}

/// Categories enter through a global polynomial with a term for each, whose residuals are then smoothed.
fn fit_local(
    settings: &LocalPolySettings,
    features: &Features,
    sample: &Sample,
    weights: &[f64],
    monitor: &Monitor,
) -> Result<Box<dyn Working>> {
    let smooth = |sample: &Sample| {
        Smoothed::new(
            LocalPoly::fit(settings, features, weights, &sample.training(), monitor)?,
            features,
            sample,
            monitor,
        )?
        .discount_noise(sample, monitor)
    };
    if features.categorical.is_empty() {
        return Ok(Box::new(smooth(sample)?));
    }
    let polynomial = Polynomial::new(features, &sample.responded, settings.degree());
    let basis = Arc::new(Basis::new(Arc::new(polynomial.rows(features)), &sample.responded));
    let linear = Linear::fit(&basis, weights.to_vec(), sample, true, monitor)?;
    Ok(Box::new(Boosted::fit(linear, Some(polynomial), sample, smooth)?))
}
