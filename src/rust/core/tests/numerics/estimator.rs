use std::sync::Arc;

use qma_core::domains::Domains;
use qma_core::error::{Error, Result};
use qma_core::estimator::{Models, Outcome};
use qma_core::features::{Categories, Features};
use qma_core::learn::glm::{self, Family, Variance};
use qma_core::matrix::{dot, masked};
use qma_core::monitor::Monitor;
use qma_core::predictors::Predictors;
use qma_core::response::calibration::Calibration;
use qma_core::response::choice::{Method as Response, ResponseModel};
use qma_core::response::{Distance, Link};
use qma_core::sample::{Sample, Weighting};
use qma_core::working::choice::{Method, WorkingModel};
use qma_core::working::forest::ForestSettings;
use qma_core::working::knn::KnnSettings;
use qma_core::working::local_poly::{Kernel, LocalPolySettings, Surface, Window};

use super::{assert_near, for_cases, predictors, sample, to_sample, Draws};

const POISSON: Family = Family { variance: Variance::Poisson, link: glm::Link::Log };

fn variables(draws: &mut Draws, rows: usize) -> Predictors {
    let first = draws.awkward(rows);
    let second = [draws.awkward(rows), first.iter().map(|x| 2.0 * x - 1.0).collect(), vec![3.0; rows]];
    let (numeric, category) = (vec![first, draws.pick(&second)], draws.indicators(rows, 2));
    let categorical = vec![Categories { codes: category[0].iter().map(|&code| code as u32).collect(), levels: 2 }];
    let matrix = predictors(&[vec![vec![1.0; rows]], numeric.clone(), category].concat());
    Predictors { features: Some(Arc::new(Features { rows, numeric, categorical })), ..matrix }
}

fn smoother(draws: &mut Draws) -> Method {
    let surface = draws.pick(&[Surface::Direct, Surface::Interpolate]);
    let methods = [
        Method::Knn(KnnSettings::new(1 + draws.below(4), true).unwrap()),
        Method::Forest(ForestSettings::new(6, None, 1 + draws.below(5)).unwrap()),
        Method::LocalPoly(LocalPolySettings::new(draws.below(3), Window::Span(0.7), Kernel::Tricube, surface).unwrap()),
    ];
    draws.pick(&methods)
}

fn models(draws: &mut Draws, rows: usize) -> Models {
    let calibration = |link: Link| to_sample(Distance::new(link, -f64::INFINITY, f64::INFINITY).unwrap());
    let link = draws.pick(&[Link::Logistic, Link::Linear, Link::Raking]);
    let responses = [
        Response::None,
        Response::Calibration(calibration(link)),
        Response::Calibration(Calibration { instruments: Some(variables(draws, rows)), ..calibration(link) }),
        Response::Likelihood(draws.pick(&[glm::Link::Logit, glm::Link::Probit, glm::Link::Cloglog]), Weighting::Design),
        Response::KimHaziza(calibration(Link::Logistic), POISSON),
        Response::Smoother { method: smoother(draws), weighting: Weighting::None, holdout: false, floor: 0.01 },
    ];
    let (method, normalise) = (draws.pick(&responses), draws.below(5) == 0);
    let response = ResponseModel { method, normalise, predictors: variables(draws, rows) };
    let members = draws.pick(&[1, 1, 3]);
    let mut member = |_| {
        let residual_forest = Method::ResidualForest(ForestSettings::new(4, None, 3).unwrap());
        let methods = [Method::None, Method::Linear, Method::Glm(POISSON), residual_forest, smoother(draws)];
        let (method, weighting) = (draws.pick(&methods), draws.pick(&[Weighting::None, Weighting::Design]));
        let holdout = draws.below(2) == 0 && !matches!(method, Method::Glm(_));
        WorkingModel { method, weighting, holdout, predictors: variables(draws, rows) }
    };
    Models { response, working: (0..members).map(&mut member).collect(), on_frame: false }
}

fn awkward_sample(draws: &mut Draws, rows: usize) -> Sample {
    let (rate, spread, psus) = (draws.pick(&[0.1, 0.7, 0.95]), draws.pick(&[0.0, 3.0]), draws.pick(&[1, 3, rows]));
    let responded: Vec<bool> = (0..rows).map(|_| draws.uniform() < rate).collect();
    let y = masked(draws.awkward(rows).into_iter().map(f64::abs), &responded);
    let psu = (0..rows).map(|row| (row % psus) as u32).collect();
    Sample { psu, ..sample(draws.column(rows, |z| (spread * z).exp()), responded, y) }
}

fn check_identities(models: &Models, sample: Sample, domains: &Domains) -> Result<()> {
    let (monitor, whole) = (Monitor::default(), Domains::whole(sample.units()));
    let fit = models.fit(sample, None, &monitor)?;
    let estimator = fit.estimator(None, &whole);
    let (total, weights) = (estimator.totals(&Outcome::Level(0), &monitor)?, estimator.weights(&monitor)?);
    let (y, used) = (&fit.sample.outcomes[0], estimator.mixture(&Outcome::Level(0), &monitor)?.used);
    let size = |row: usize| {
        (weights[row].abs() + fit.response.adjusted[row].abs() + fit.sample.design_weights[row])
            * (y[row] + used[row].abs())
    };
    let tolerance = 1e-6 * (0..y.len()).map(size).sum::<f64>();
    if estimator.has_weights() {
        assert_near(&[dot(&weights, y)], &total.estimates, tolerance);
    }
    let parts = fit.estimator(None, domains).totals(&Outcome::Level(0), &monitor)?;
    assert_near(&[parts.estimates.iter().sum()], &total.estimates, tolerance);
    let influence = total.influence().column(0);
    assert!(influence.iter().chain(&total.jump.column(0)).all(|value| value.is_finite()));
    let largest = influence.iter().fold(0.0, |largest: f64, value| largest.max(value.abs()));
    assert_near(&parts.influence().row_sums(), &influence, tolerance + 1e-4 * largest);
    Ok(())
}

#[test]
fn an_awkward_problem_ends_in_a_named_error_or_in_the_identities() {
    let fitted = std::cell::Cell::new(0);
    for_cases(400, |draws| {
        let rows = draws.pick(&[1, 6, 20, 50, 50]);
        let domains = Domains { codes: (0..rows).map(|_| draws.below(3) as u32).collect(), count: 3 };
        match check_identities(&models(draws, rows), awkward_sample(draws, rows), &domains) {
            Ok(()) => fitted.set(fitted.get() + 1),
            Err(error @ (Error::Parameter { .. } | Error::MissingInput(_) | Error::Interrupted)) => panic!("{error}"),
            Err(_) => {}
        }
    });
    assert!(fitted.get() > 100, "only {} problems had a result", fitted.get());
}
