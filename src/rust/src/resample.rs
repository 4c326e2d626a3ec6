//! Replicate factors from the recipe that `replicate_plan()` writes. R counts units, rows and replicates from 1.

use extendr_api::prelude::*;
use qma_core::resample::{profile, uniforms, Calibration, Draw, Margin, Regression, Resampler, SparseColumns, Stage};

use crate::call::{answer, run};
use crate::failure::{Answer, Failure};
use crate::fields::seed_bits;
use crate::node::Node;

#[extendr]
fn core_resample(recipe: Robj, replicates: Robj, runtime: Robj) -> Robj {
    answer(|| {
        let recipe = Node::read(recipe);
        let resampler = Resampler {
            size: recipe.number("size")? as usize,
            rows: recipe.field("rows")?.positions()?,
            stages: recipe.field("stages")?.items().map(stage).collect::<Answer<_>>()?,
            seed: seed_bits(recipe.number("seed")?),
        };
        let replicates = Node::read(replicates).positions()?;
        let mut matrix = RMatrix::<f64>::new(resampler.rows.len(), replicates.len());
        let factors = matrix.data_mut();
        run(&runtime, |monitor| resampler.fill(&replicates, factors, monitor))?;
        Ok(matrix.into())
    })
}

#[extendr]
fn core_uniforms(seed: f64, count: f64, _runtime: Robj) -> Robj {
    answer(|| Ok(uniforms(seed_bits(seed), count as usize).into()))
}

#[extendr]
fn core_profile_factors(factors: &[f64], scales: &[f64], mse: bool, left_out_below: f64, _runtime: Robj) -> Robj {
    answer(|| {
        let found = profile(factors, scales, mse, left_out_below);
        Ok(list!(diagonal = found.diagonal, signature = found.signature).into())
    })
}

fn stage(node: &Node) -> Answer<Stage<'_>> {
    let strata = || node.field("strata")?.positions();
    let amplitude = || node.field("amplitude")?.doubles();
    let draw = match node.field("kind")?.value.as_str() {
        Some("bootstrap") => Draw::Bootstrap { strata: strata()?, amplitude: amplitude()? },
        Some("jackknife") => Draw::Jackknife {
            strata: strata()?,
            amplitude: amplitude()?,
            replicate: node.field("replicate")?.positions()?,
        },
        Some("signed_columns") => Draw::SignedColumns(columns(node)?),
        Some("one_column") => Draw::OneColumn(columns(node)?),
        _ => return Err(Failure::internal("unknown kind of resampling")),
    };
    let calibrations = node.field("calibration")?.items().map(calibration).collect::<Answer<_>>()?;
    Ok(Stage { unit: node.field("unit")?.positions()?, draw, calibrations })
}

fn columns(node: &Node) -> Answer<SparseColumns<'_>> {
    Ok(SparseColumns {
        units: node.number("units")? as usize,
        starts: node.field("starts")?.positions()?,
        unit: node.field("entries")?.positions()?,
        values: node.field("values")?.doubles()?,
    })
}

fn calibration(step: &Node) -> Answer<Calibration<'_>> {
    let parts = step.field("parts")?;
    // Only a raking's last margin holds the weights that it ended with.
    let last = parts.items().last().ok_or_else(|| Failure::internal("a calibration has no parts"))?;
    let weights = last.field("left")?.doubles()?;
    if step.field("cells")?.value.as_bool() == Some(true) {
        let margins = parts.items().map(|part| Ok(Margin::new(part.field("group")?.positions()?, weights)));
        return Ok(Calibration::Cells { margins: margins.collect::<Answer<_>>()?, weights });
    }
    let group = last.field("group")?.positions()?;
    Ok(Calibration::Regressions(Regression::by_group(&group, last.field("basis")?.doubles()?, weights)))
}

extendr_module! {
    mod resample;
    fn core_resample;
    fn core_uniforms;
    fn core_profile_factors;
}
