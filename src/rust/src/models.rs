//! R's descriptions of models, as the core's.

use extendr_api::prelude::*;
use qma_core::estimator::Models;
use qma_core::learn::glm::{Family, Link, Variance};
use qma_core::response::calibration::Calibration;
use qma_core::response::choice::{self as response, ResponseModel};
use qma_core::response::{self as distance, Distance};
use qma_core::sample::Weighting;
use qma_core::working::choice::{Method, WorkingModel};
use qma_core::working::forest::ForestSettings;
use qma_core::working::knn::KnnSettings;
use qma_core::working::local_poly::{Kernel, LocalPolySettings, Surface, Window};

use crate::failure::Answer;
use crate::fields::{each, unknown, Fields};
use crate::predictors::read_predictors;

pub fn read_models(problem: &Fields) -> Answer<Models> {
    Ok(Models {
        response: read_response(problem.get("response")?)?,
        working: each(problem.get("working")?, |member| read_working(&member))?,
        on_frame: problem.flag("on_frame")?,
    })
}

pub fn read_working(model: &Robj) -> Answer<WorkingModel> {
    let model = Fields::new(model)?;
    Ok(WorkingModel {
        method: read_method(&model)?,
        weighting: read_weighting(&model)?,
        holdout: model.flag("holdout")?,
        predictors: read_predictors(model.get("predictors")?)?,
    })
}

fn read_method(model: &Fields) -> Answer<Method> {
    let forest = || -> Answer<ForestSettings> {
        Ok(ForestSettings::new(model.count("trees")?, model.maybe("mtry", Fields::count)?, model.count("node_size")?)?)
    };
    Ok(match model.text("method")? {
        "none" => Method::None,
        "known" => Method::Known,
        "linear" => Method::Linear,
        "glm" => Method::Glm(read_family(&model.list("family")?)?),
        "knn" => Method::Knn(KnnSettings::new(model.count("k")?, model.flag("scale")?)?),
        "local_poly" => Method::LocalPoly(read_local_poly(model)?),
        "forest" => Method::Forest(forest()?),
        "residual_forest" => Method::ResidualForest(forest()?),
        other => return Err(unknown("method", other)),
    })
}

pub fn read_response(model: &Robj) -> Answer<ResponseModel> {
    let model = Fields::new(model)?;
    let method = match model.text("method")? {
        "none" => response::Method::None,
        "known" => response::Method::Known,
        "calibration" => response::Method::Calibration(read_calibration(&model)?),
        "mle" => response::Method::Likelihood(read_link(&model)?, read_weighting(&model)?),
        "kim_haziza" => response::Method::KimHaziza(read_calibration(&model)?, read_family(&model.list("family")?)?),
        _ => response::Method::Smoother {
            method: read_method(&model)?,
            weighting: read_weighting(&model)?,
            holdout: model.flag("holdout")?,
            floor: model.number("floor")?,
        },
    };
    Ok(ResponseModel {
        method,
        normalise: model.flag("normalize")?,
        predictors: read_predictors(model.get("predictors")?)?,
    })
}

fn read_calibration(model: &Fields) -> Answer<Calibration> {
    let links = [
        ("logistic", distance::Link::Logistic),
        ("linear", distance::Link::Linear),
        ("raking", distance::Link::Raking),
    ];
    let bounds = model.maybe("bounds", Fields::reals)?.unwrap_or_else(|| vec![f64::NEG_INFINITY, f64::INFINITY]);
    Ok(Calibration {
        distance: Distance::new(model.choice("link", &links)?, bounds[0], bounds[1])?,
        totals: model.maybe("totals", Fields::reals)?,
        instruments: model.optional("instruments").map(read_predictors).transpose()?,
        tilt: model.maybe("tilt", Fields::reals)?,
    })
}

fn read_local_poly(model: &Fields) -> Answer<LocalPolySettings> {
    let window = match model.maybe("bandwidth", Fields::reals)? {
        Some(bandwidth) => Window::Bandwidth(bandwidth),
        None => Window::Span(model.number("span")?),
    };
    let kernels =
        [("tricube", Kernel::Tricube), ("epanechnikov", Kernel::Epanechnikov), ("gaussian", Kernel::Gaussian)];
    let surfaces = [("auto", Surface::Auto), ("direct", Surface::Direct), ("interpolate", Surface::Interpolate)];
    Ok(LocalPolySettings::new(
        model.count("degree")?,
        window,
        model.choice("kernel", &kernels)?,
        model.choice("surface", &surfaces)?,
    )?)
}

fn read_weighting(model: &Fields) -> Answer<Weighting> {
    use Weighting::{Adjusted, Design, Odds};
    let options = [("none", Weighting::None), ("design", Design), ("adjusted", Adjusted), ("odds", Odds)];
    Ok(model.maybe("weighting", |model, name| model.choice(name, &options))?.unwrap_or(Weighting::None))
}

fn read_family(family: &Fields) -> Answer<Family> {
    use Variance::{Binomial, Gamma, Gaussian, Poisson};
    let variances = [("gaussian", Gaussian), ("binomial", Binomial), ("poisson", Poisson), ("Gamma", Gamma)];
    Ok(Family { variance: family.choice("variance", &variances)?, link: read_link(family)? })
}

fn read_link(model: &Fields) -> Answer<Link> {
    use Link::{Cloglog, Identity, Inverse, Log, Logit, Probit, Sqrt};
    let means = [("identity", Identity), ("log", Log), ("inverse", Inverse), ("sqrt", Sqrt)];
    let shares = [("logit", Logit), ("probit", Probit), ("cloglog", Cloglog)];
    model.choice("link", &[&means[..], &shares[..]].concat())
}
