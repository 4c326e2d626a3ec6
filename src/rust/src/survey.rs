//! The survey that R's `core_survey()` describes, as the core's.

use std::sync::Arc;

use qma_core::estimator::{Block, Group, Outcome, Survey, Way};
use qma_core::working::Tally;

use crate::failure::Answer;
use crate::models::{read_response, read_working};
use crate::node::Node;
use crate::predictors::{read_domains, Encodings};
use crate::sample::{read_chain, read_sample};

pub fn read_survey(survey: &Node) -> Answer<Survey> {
    let sample = read_sample(survey)?;
    let (mut encodings, mut of_frame) = (Encodings::default(), Encodings::default());
    encodings.compacts = true;
    let groups = survey.each("groups", |group| {
        Ok(Group {
            responded: group.get("responded")?.flags()?.into(),
            response: read_response(group.get("response")?, &mut encodings)?,
            working_under: group.maybe("working_under", |model| read_response(model, &mut encodings))?,
            is_respondents_only: group.flag("respondents_only")?,
            blocks: group.each("blocks", |block| read_block(block, &mut encodings, &mut of_frame))?,
        })
    })?;
    Ok(Survey {
        domains: read_domains(survey, sample.units())?,
        sample,
        groups,
        chain: survey.maybe("chain", read_chain)?,
        refits: survey.flag("refits")?,
    })
}

fn read_block(block: &Node, encodings: &mut Encodings, of_frame: &mut Encodings) -> Answer<Block> {
    let mut values = Vec::new();
    let outcomes = block.each("outcomes", |outcome| {
        let first = values.len();
        values.extend(outcome.matrix("values")?);
        let (position, is_denominator) = (outcome.count("position")? - 1, outcome.flag("denominator")?);
        Ok(Outcome { position, columns: first..values.len(), is_denominator })
    })?;
    let frame_rows = block.each("frame_rows", |rows| {
        let predictors = of_frame.predictors(rows.get("predictors")?)?;
        read_domains(rows, predictors.rows).map(|domains| (predictors, domains))
    })?;
    use Way::{Benchmarked, Predictions, ProRata, Weights};
    let ways =
        [("predictions", Predictions), ("weights", Weights), ("benchmarked", Benchmarked), ("pro rata", ProRata)];
    Ok(Block {
        outcomes,
        values: values.into(),
        working: block.each("working", |model| read_working(model, encodings))?,
        shares: block.matrix("shares")?.concat(),
        on_frame: block.flag("on_frame")?,
        tallies: block.each("tallies", read_tally)?,
        frame_rows: Arc::new(frame_rows),
        way: block.choice("way", &ways)?,
        implies_weights: block.flag("implies_weights")?,
    })
}

/// Its matrices have a column for each domain.
fn read_tally(sums: &Node) -> Answer<Tally> {
    let mut tally = Tally::from_totals(sums.matrix("parametric")?);
    if sums.optional("smoother").is_some() {
        tally.smoother = sums.matrix("smoother")?;
    }
    Ok(tally)
}
